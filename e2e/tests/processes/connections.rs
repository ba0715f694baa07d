//! One connection to the HTTP door, byte by byte.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use podtable_e2e::Dev;

use crate::ledger;

struct Connection(BufReader<TcpStream>);

impl Connection {
    fn open(dev: &Dev) -> Connection {
        Connection(BufReader::new(TcpStream::connect(dev.sidecars[0].url.trim_start_matches("http://")).unwrap()))
    }

    /// A `|` ends a line.
    fn send(&mut self, text: &str) {
        self.0.get_mut().write_all(text.replace('|', "\r\n").as_bytes()).unwrap();
    }

    /// Its lines in order, with only the name of the date, and then its body.
    fn answer(&mut self) -> Vec<String> {
        let head = (&mut self.0).lines().map(Result::unwrap).take_while(|line| !line.is_empty());
        let mut lines: Vec<_> =
            head.map(|line| if line.starts_with("date: ") { "date".into() } else { line }).collect();
        let length = lines.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok()).unwrap();
        let mut body = vec![0; length];
        self.0.read_exact(&mut body).unwrap();
        lines.sort();
        lines.push(String::from_utf8(body).unwrap());
        lines
    }

    fn text_of_row(&mut self) -> String {
        let body: serde_json::Value = serde_json::from_str(&self.answer().pop().unwrap()).unwrap();
        body["row"]["text"].as_str().unwrap().to_owned()
    }
}

#[test]
fn requests_are_answered_alike_and_in_order_however_they_arrive() {
    let dev = Dev::start(&ledger(), 1, 1);
    let put = "PUT /v1/tables/ledger/rows/1 HTTP/1.1|";
    let get = "GET /v1/tables/ledger/rows/1 HTTP/1.1||";
    let mut short = Connection::open(&dev);
    short.send(&format!(r#"{put}Content-Length: 12||{{"text":"a"}}{get}{put}Content-Le"#));
    assert_eq!([short.text_of_row(), short.text_of_row()], ["a", "a"]);
    short.send(r#"ngth: 12||{"text""#);
    short.send(r#":"b"}"#);
    assert_eq!(short.text_of_row(), "b");

    // From a request in chunks on, the general server has the connection.
    let mut general = Connection::open(&dev);
    general.send(&format!(r#"{get}{put}Transfer-Encoding: chunked||c|{{"text":"c"}}|0||{get}"#));
    assert_eq!([(); 3].map(|()| general.text_of_row()), ["b", "c", "c"]);
    for request in [
        get,
        "GET /v1/tables/ledger/rows/2 HTTP/1.1||",
        "GET /v1/tables/ledger/rows/1?consistenzy=local HTTP/1.1||",
        "GET /v1/tables/ledger/rows/1 HTTP/1.1|Host: elsewhere.example||",
        "POST /v1/tables/ledger/rows/1 HTTP/1.1|Content-Length: 2||{}",
        "GET /healthz HTTP/1.1||",
    ] {
        short.send(request);
        general.send(request);
        assert_eq!(short.answer(), general.answer(), "{request}");
    }
}
