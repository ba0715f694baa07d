//! Runs members of `podtable dev` from the last release, for the tests of upgrades.

use std::path::PathBuf;
use std::process::Command;
use std::sync::OnceLock;

use rustix::process::Signal;

use crate::{Dev, REPOSITORY, outcome};

#[derive(Clone, Copy, PartialEq)]
pub enum Release {
    Last,
    LastOptimised,
    This,
}

/// Its program, which is compiled from the repository's history the first time.
pub fn last_release() -> PathBuf {
    static FOLDER: OnceLock<String> = OnceLock::new();
    let folder =
        FOLDER.get_or_init(|| outcome(&mut Command::new(format!("{REPOSITORY}/scripts/last-release"))).unwrap());
    PathBuf::from(folder.trim_end()).join("podtable")
}

/// The same as it is shipped, for the benchmarks.
pub fn optimised_last_release() -> PathBuf {
    let folder = outcome(Command::new(format!("{REPOSITORY}/scripts/last-release")).arg("--release")).unwrap();
    PathBuf::from(folder.trim_end()).join("podtable")
}

impl Dev {
    /// Before [`Dev::run`]: these members start from the last release.
    pub fn begin_with_last_release(&mut self, members: &[&str]) {
        std::fs::create_dir(self.folder.path().join("programs")).unwrap();
        self.arguments.push("--programs=programs");
        members.iter().for_each(|member| self.choose_release(member, Release::Last));
    }

    /// For the member's next start.
    pub fn choose_release(&self, member: &str, release: Release) {
        let link = self.folder.path().join("programs").join(member);
        std::fs::remove_file(&link).ok();
        let program = match release {
            Release::Last => last_release(),
            Release::LastOptimised => optimised_last_release(),
            Release::This => return,
        };
        std::os::unix::fs::symlink(program, link).unwrap();
    }

    /// Stops a member as a rolling upgrade does, and has it started again from that release.
    pub fn replace(&self, member: &str, release: Release) {
        self.choose_release(member, release);
        self.restart(&self.member(member), Signal::TERM);
        let program = std::fs::read_link(format!("/proc/{}/exe", self.member(member).pid)).unwrap();
        assert_eq!(program == last_release(), release == Release::Last, "{member} runs {}", program.display());
    }
}
