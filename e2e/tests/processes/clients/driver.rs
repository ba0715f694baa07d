//! A client in a process of its own, and a relay that can break its way to the sidecar.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::process::{ChildStdout, Command, Stdio};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use podtable_e2e::{REPOSITORY, Release, Running, built, last_release};
use serde_json::Value;

pub struct Driver {
    process: Running,
    answers: BufReader<ChildStdout>,
}

impl Driver {
    /// `setting` is where it finds the sidecar.
    pub fn start(client: &str, setting: (&str, &str), retry_seconds: u32) -> Driver {
        Driver::of_release(Release::This, client, setting, retry_seconds)
    }

    pub fn of_release(release: Release, client: &str, setting: (&str, &str), retry_seconds: u32) -> Driver {
        let is_this = release == Release::This;
        let clients = if is_this { built("../clients") } else { last_release().with_file_name("clients") };
        let (program, arguments) = match client {
            "rust" if is_this => (built("examples/driver"), vec![]),
            "rust" | "go" => (clients.join(format!("{client}-driver")), vec![]),
            "typescript" => ("node".into(), vec![clients.join("driver.mjs")]),
            mode => (
                format!("{REPOSITORY}/scripts/python").into(),
                vec![clients.join("driver.py"), mode.trim_start_matches("python_").into()],
            ),
        };
        let mut command = Command::new(program);
        command
            .args(arguments)
            .env("PYTHONPATH", clients.join("python"))
            .env("RETRY_SECONDS", retry_seconds.to_string());
        command.env_remove("PODTABLE_SOCKET").env(setting.0, setting.1).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = Running::start(&mut command);
        Driver { answers: BufReader::new(process.0.stdout.take().unwrap()), process }
    }

    pub fn order(&mut self, command: Value) {
        writeln!(self.process.0.stdin.as_ref().unwrap(), "{command}").unwrap();
    }

    pub fn answers_within(&self, patience: Duration) -> bool {
        let waited = &mut [rustix::event::PollFd::new(self.answers.get_ref(), rustix::event::PollFlags::IN)];
        rustix::event::poll(waited, Some(&patience.try_into().unwrap())) == Ok(1)
    }

    #[track_caller]
    pub fn answer(&mut self) -> Value {
        assert!(self.answers_within(Duration::from_secs(60)), "the driver does not answer");
        let mut line = String::new();
        self.answers.read_line(&mut line).unwrap();
        serde_json::from_str(&line).expect("the driver has ended")
    }

    #[track_caller]
    pub fn ask(&mut self, command: Value) -> Value {
        self.order(command);
        self.answer()
    }
}

#[derive(Default)]
pub struct Relay {
    /// So many of the next answers are dropped with their connections.
    pub answers_to_lose: AtomicUsize,
    /// New connections are closed at once.
    pub is_down: AtomicBool,
    /// How many event streams have begun.
    pub streams: AtomicUsize,
    open: Mutex<Vec<TcpStream>>,
    requests: Mutex<Vec<u8>>,
}

impl Relay {
    /// Also gives its URL.
    pub fn to(url: &str) -> (Arc<Relay>, String) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Arc::<Relay>::default();
        let target = url.replace("http://", "");
        let opened = (relay.clone(), format!("http://{}", listener.local_addr().unwrap()));
        std::thread::spawn(move || {
            for client in listener.incoming().flatten().filter(|_| !relay.is_down.load(SeqCst)) {
                let Ok(sidecar) = TcpStream::connect(&target) else { continue };
                let asking = client.try_clone().unwrap();
                let asked = sidecar.try_clone().unwrap();
                let recorder = relay.clone();
                let relay = relay.clone();
                relay.open.lock().unwrap().push(client.try_clone().unwrap());
                std::thread::spawn(move || (recorder.pass_requests(&asking, &asked), asked.shutdown(Shutdown::Both)));
                std::thread::spawn(move || (relay.pass_answers(&sidecar, &client), client.shutdown(Shutdown::Both)));
            }
        });
        opened
    }

    fn pass_requests(&self, mut client: &TcpStream, mut sidecar: &TcpStream) -> std::io::Result<()> {
        let mut piece = [0; 8192];
        loop {
            let length = client.read(&mut piece)?;
            if length == 0 {
                return Ok(());
            }
            self.requests.lock().unwrap().extend_from_slice(&piece[..length]);
            sidecar.write_all(&piece[..length])?;
        }
    }

    /// All that clients have sent since this was last asked.
    pub fn take_requests(&self) -> String {
        let sent = std::mem::take(&mut *self.requests.lock().unwrap());
        String::from_utf8_lossy(&sent).into_owned()
    }

    fn pass_answers(&self, mut sidecar: &TcpStream, mut client: &TcpStream) -> std::io::Result<()> {
        // So small that events arrive in pieces, some of which end inside a character.
        let mut piece = [0; 211];
        client.set_nodelay(true)?;
        loop {
            let length = sidecar.read(&mut piece)?;
            if length == 0 || self.answers_to_lose.fetch_update(SeqCst, SeqCst, |left| left.checked_sub(1)).is_ok() {
                return Ok(());
            }
            client.write_all(&piece[..length])?;
            self.streams
                .fetch_add(String::from_utf8_lossy(&piece[..length]).matches("text/event-stream").count(), SeqCst);
        }
    }

    pub fn cut(&self) {
        self.open.lock().unwrap().drain(..).for_each(|client| drop(client.shutdown(Shutdown::Both)));
    }
}
