//! An ext4 file system on a loop device for each member, whose power can be cut.

use std::path::{Path, PathBuf};

use podtable_e2e::{Dev, DevMember, run, until_true};
use rustix::process::Signal;

const BYTES: u64 = 512 << 20;

pub struct Disks(Vec<PathBuf>);

fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

fn mount(folder: &Path) {
    run("mount", &["-o", "loop", text(&folder.with_extension("image")), text(folder)]);
}

impl Disks {
    pub fn mount(dev: &Dev) -> Disks {
        let names = ["voter", "sidecar"].into_iter().flat_map(|role| (0..3).map(move |at| format!("{role}-{at}")));
        let folders: Vec<PathBuf> = names.map(|name| dev.data().join(name)).collect();
        for folder in &folders {
            std::fs::create_dir_all(folder).unwrap();
            std::fs::File::create(folder.with_extension("image")).unwrap().set_len(BYTES).unwrap();
            run("mkfs.ext4", &["-q", "-E", "lazy_journal_init=1", text(&folder.with_extension("image"))]);
            mount(folder);
        }
        Disks(folders)
    }

    /// Shutting a file system down drops its page cache and the journal's open transaction. `dev` must be unattended.
    pub fn cut_power(&self, members: &[DevMember]) {
        members.iter().for_each(|member| member.signal(Signal::STOP));
        members.iter().for_each(|member| run("xfs_io", &["-x", "-c", "shutdown", text(&member.data_dir)]));
        members.iter().for_each(|member| member.signal(Signal::KILL));
        for DevMember { data_dir, .. } in members {
            until_true("the disk to be let go", || {
                std::process::Command::new("umount").arg(data_dir).output().unwrap().status.success()
            });
            mount(data_dir);
        }
    }
}

impl Drop for Disks {
    fn drop(&mut self) {
        std::process::Command::new("umount").arg("--lazy").args(&self.0).output().ok();
    }
}
