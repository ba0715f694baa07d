//! A Redis client that shows replies as they are, and a real Redis to compare them with.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use crate::dev::free_ports;
use crate::{Running, until};

#[derive(Clone, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub enum Resp {
    /// A status, an error or a null, with its marker.
    Line(String),
    Integer(i64),
    Bulk(Vec<u8>),
    /// An array or a map, by its marker.
    List(char, Vec<Resp>),
    Closed,
}

impl Resp {
    /// As redis-cli would put it on one line.
    pub fn text(&self) -> String {
        match self {
            Resp::Line(line) => line.clone(),
            Resp::Integer(integer) => integer.to_string(),
            Resp::Bulk(bytes) => format!("\"{}\"", bytes.escape_ascii()),
            Resp::List(_, items) => format!("[{}]", items.iter().map(Resp::text).collect::<Vec<_>>().join(" ")),
            Resp::Closed => "closed".into(),
        }
    }
}

pub fn request(words: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut bytes = format!("*{}\r\n", words.len()).into_bytes();
    for word in words.iter().map(AsRef::as_ref) {
        bytes.extend([format!("${}\r\n", word.len()).as_bytes(), word, b"\r\n"].concat());
    }
    bytes
}

pub struct Redis(BufReader<TcpStream>);

impl Redis {
    pub fn connect(port: u16) -> Redis {
        let stream = until("the Redis port", || TcpStream::connect(("127.0.0.1", port)));
        stream.set_read_timeout(Some(Duration::from_secs(40))).and(stream.set_nodelay(true)).unwrap();
        Redis(BufReader::new(stream))
    }

    pub fn send(&mut self, bytes: &[u8]) -> std::io::Result<()> {
        self.0.get_mut().write_all(bytes)
    }

    pub fn reply(&mut self) -> Resp {
        let mut line = Vec::new();
        match self.0.read_until(b'\n', &mut line) {
            Ok(0) => return Resp::Closed,
            Err(error) if error.kind() == std::io::ErrorKind::ConnectionReset => return Resp::Closed,
            read => read.unwrap(),
        };
        let line = String::from_utf8_lossy(line.strip_suffix(b"\r\n").unwrap()).into_owned();
        match (line.chars().next().unwrap(), line[1..].parse::<i64>()) {
            (':', integer) => Resp::Integer(integer.unwrap()),
            ('$', Ok(length @ 0..)) => {
                let mut bytes = vec![0; length as usize + 2];
                self.0.read_exact(&mut bytes).unwrap();
                Resp::Bulk(bytes.strip_suffix(b"\r\n").unwrap().to_vec())
            }
            ('*', Ok(items @ 0..)) => Resp::List('*', (0..items).map(|_| self.reply()).collect()),
            ('%', pairs) => Resp::List('%', (0..2 * pairs.unwrap()).map(|_| self.reply()).collect()),
            _ => Resp::Line(line),
        }
    }

    /// Sends all before it reads any.
    pub fn pipeline(&mut self, commands: &[Vec<impl AsRef<[u8]>>]) -> Vec<Resp> {
        self.send(&commands.iter().flat_map(|words| request(words)).collect::<Vec<_>>()).unwrap();
        commands.iter().map(|_| self.reply()).collect()
    }

    /// Commands are parted by "; ", and so are their replies.
    pub fn call(&mut self, script: &str) -> String {
        let commands: Vec<Vec<&str>> = script.split("; ").map(|command| command.split(' ').collect()).collect();
        self.pipeline(&commands).iter().map(Resp::text).collect::<Vec<_>>().join("; ")
    }
}

/// With its port. It keeps nothing on disk.
pub fn redis_server() -> (Running, u16) {
    redis_server_with(&[])
}

pub fn redis_server_with(flags: &[&str]) -> (Running, u16) {
    let port = free_ports(1);
    let mut command = Command::new("redis-server");
    command.args(["--bind", "127.0.0.1", "--port", &port.to_string(), "--save", ""]).current_dir(std::env::temp_dir());
    (Running::quietly(command.args(flags)), port)
}
