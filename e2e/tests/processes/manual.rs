//! Runs the commands of the README and the quick start, each page in a network of its own.

use std::process::{Command, Stdio};

use podtable_e2e::{REPOSITORY, Running, Sidecar, built, isolated, until};
use rustix::process::{Pid, Signal, kill_process_group};
use std::os::unix::process::CommandExt;

/// Ends all that the page has started.
struct Background(Running);

impl Drop for Background {
    fn drop(&mut self) {
        kill_process_group(Pid::from_child(&self.0.0), Signal::KILL).ok();
    }
}

/// A `text` block is what the `sh` block before it prints, and a `yaml` block's first line names its file. Gives the blocks run.
fn follow(page: &str) -> usize {
    let folder = tempfile::tempdir().unwrap();
    let mut said = String::new();
    let mut started = Vec::new();
    let mut blocks = 0;
    std::os::unix::fs::symlink(format!("{REPOSITORY}/examples"), folder.path().join("examples")).unwrap();
    for (language, text) in page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap()) {
        // The suite is run by `make test` itself, which has built what `make run` would.
        let text = text.replace("make run", "podtable dev -f examples/shop").replace("make test", "");
        let mut shell = Command::new("bash");
        shell.args(["-o", "pipefail", "-ec", &format!("exec 2>&1; {text}")]).current_dir(&folder);
        shell.env("PATH", format!("{}:{}", built("").display(), std::env::var("PATH").unwrap())).env("no_proxy", "*");
        match language {
            "sh" if text.contains("podtable dev") => {
                started.push(Background(Running::start(shell.process_group(0).stdout(Stdio::null()))));
                until("the store", || std::fs::metadata(folder.path().join(".podtable/members.json")));
                assert!(Sidecar::new("http://127.0.0.1:7419".into()).get("/").text.contains("<title>podtable"));
            }
            // `make outside` runs that.
            "sh" if text.contains("cargo install") => continue,
            "sh" => said = podtable_e2e::outcome(&mut shell).unwrap_or_else(|said| panic!("{text}{said}")),
            "text" => assert!(text.lines().all(|line| said.contains(line)), "expected\n{text}but got\n{said}"),
            "yaml" => std::fs::write(folder.path().join(text.lines().next().unwrap().trim_start_matches("# ")), &text)
                .unwrap(),
            _ => panic!("a block of {language} is not run"),
        }
        blocks += 1;
    }
    blocks
}

/// The Kubernetes suite runs the rest.
fn before_kubernetes(page: &str) -> &str {
    page.split("\n## On Kubernetes").next().unwrap()
}

#[test]
fn the_readme_works() {
    isolated(|_| assert!(follow(before_kubernetes(include_str!("../../../README.md"))) >= 3));
}

#[test]
fn the_quick_start_works() {
    // With three voters, a second election can raise the revision.
    let page = include_str!("../../../docs/quick-start.md").replace(r#""revision":2}"#, r#""revision":"#);
    isolated(|_| assert!(follow(before_kubernetes(&page)) >= 8));
}
