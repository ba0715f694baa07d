//! Calls one sidecar over HTTP, as an app would.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use reqwest::Method;
use reqwest::blocking::{Client, RequestBuilder};
use reqwest::header::HeaderMap;
use serde_json::{Value, json};

#[derive(Clone)]
pub struct Sidecar {
    pub url: String,
    client: Client,
    version: Option<u32>,
}

#[derive(Debug)]
pub struct Reply {
    /// Zero if there was no answer.
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
    pub body: Value,
}

impl Sidecar {
    pub fn new(url: String) -> Sidecar {
        podtable_rpc::install_crypto();
        Sidecar {
            url,
            version: None,
            client: Client::builder().no_proxy().tls_certs_only([]).timeout(Duration::from_secs(40)).build().unwrap(),
        }
    }

    /// The same sidecar, with every request asking for a version.
    pub fn speaking(&self, version: u32) -> Sidecar {
        Sidecar { version: Some(version), ..self.clone() }
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let request = self.client.request(method, format!("{}{path}", self.url));
        self.version.into_iter().fold(request, |request, version| request.header("podtable-schema-version", version))
    }

    pub fn get(&self, path: &str) -> Reply {
        self.request(Method::GET, path).into()
    }

    pub fn delete(&self, path: &str) -> Reply {
        self.request(Method::DELETE, path).into()
    }

    pub fn post(&self, path: &str, body: impl ToString) -> Reply {
        self.request(Method::POST, path).body(body.to_string()).into()
    }

    pub fn put(&self, path: &str, body: impl ToString) -> Reply {
        self.request(Method::PUT, path).body(body.to_string()).into()
    }

    pub fn patch(&self, path: &str, body: impl ToString) -> Reply {
        self.request(Method::PATCH, path).body(body.to_string()).into()
    }

    /// One transaction that puts all of `rows`.
    pub fn put_all(&self, table: &str, rows: impl IntoIterator<Item = Value>) -> Reply {
        let ops: Vec<Value> = rows.into_iter().map(|row| json!({"op": "put", "table": table, "row": row})).collect();
        self.post("/v1/txn", json!({"ops": ops}))
    }

    /// How this sidecar holds a table, once it is not fetching it.
    pub fn settled_copy(&self, table: &str) -> Value {
        self.get(&format!("/v1/tables/{table}?wait=30s")).ok()["copy"].take()
    }

    /// Asks for the table's mapped file, as a client does.
    pub fn mapped_file(&self, table: &str) -> Option<PathBuf> {
        self.post(&format!("/v1/tables/{table}/map"), "").body["path"].as_str().map(PathBuf::from)
    }

    pub fn await_mapped_file(&self, table: &str) -> PathBuf {
        crate::until("a mapped file", || self.mapped_file(table).ok_or("there is none"))
    }

    /// How many requests for a row it has answered since it started.
    pub fn gets_answered(&self) -> u64 {
        gets_in(&self.get("/metrics").text)
    }

    /// Whether it keeps any mapped file, be it only for a door.
    pub fn has_mapped_files(&self) -> bool {
        let metrics = self.get("/metrics").text;
        let bytes = metrics.lines().find_map(|line| line.strip_prefix("podtable_mapped_bytes ")).unwrap();
        bytes.parse::<f64>().unwrap() > 0.0
    }

    /// Every row that `query` finds, page after page, from a copy that has all acknowledged writes.
    pub fn rows(&self, table: &str, mut query: Value) -> Result<Vec<Value>, String> {
        let mut rows = Vec::new();
        loop {
            let mut page =
                self.post(&format!("/v1/tables/{table}/query?consistency=linearizable"), &query).success()?;
            rows.append(page["rows"].as_array_mut().unwrap());
            if page["cursor"].is_null() {
                return Ok(rows);
            }
            query["cursor"] = page["cursor"].take();
        }
    }

    /// Who it is cut off with, if it is cut off.
    pub fn island(&self) -> Option<Vec<String>> {
        serde_json::from_value(self.get("/v1/status").body["island"].take()).unwrap()
    }

    pub fn digests(&self) -> Result<BTreeMap<String, String>, String> {
        let tables = self.get("/v1/tables?consistency=linearizable").success()?;
        let digest = |copy: &Value| {
            let name = copy["name"].as_str().unwrap().to_owned();
            let info = self.get(&format!("/v1/tables/{name}")).success()?;
            Ok((name, info["digest"].as_str().unwrap().to_owned()))
        };
        tables["tables"].as_array().unwrap().iter().map(digest).collect()
    }

    pub fn conflicts(&self, table: &str) -> Vec<Value> {
        let mut entries = Vec::new();
        let mut cursor = Some("0".to_owned());
        while let Some(above) = cursor {
            let mut page =
                self.get(&format!("/v1/tables/{table}/conflicts?consistency=linearizable&limit=5&cursor={above}")).ok();
            entries.append(page["conflicts"].as_array_mut().unwrap());
            cursor = page["cursor"].as_str().map(str::to_owned);
        }
        entries
    }

    pub fn all_rows(&self, table: &str) -> Result<Vec<Value>, String> {
        self.rows(table, json!({}))
    }
}

/// Whether a mapped file is gone, or has lost its header.
pub fn is_retired(file: &Path) -> bool {
    let mut magic = [0; 8];
    std::fs::File::open(file).and_then(|mut file| file.read_exact(&mut magic)).ok();
    magic != *b"podtable"
}

/// How many requests for a row a page of metrics counts.
pub fn gets_in(metrics: &str) -> u64 {
    let series = metrics.lines().filter(|line| line.starts_with("podtable_requests_total{operation=\"get\""));
    let counts = series.map(|line| line.rsplit(' ').next().unwrap().parse::<u64>().unwrap());
    counts.reduce(|sum, count| sum + count).expect("a count of gets")
}

impl From<RequestBuilder> for Reply {
    fn from(request: RequestBuilder) -> Reply {
        let answer = request
            .send()
            .and_then(|response| Ok((response.status().as_u16(), response.headers().clone(), response.text()?)));
        let (status, headers, text) = answer.unwrap_or_else(|error| (0, HeaderMap::new(), format!("{error:?}")));
        Reply { status, headers, body: serde_json::from_str(&text).unwrap_or_default(), text }
    }
}

impl Reply {
    pub fn success(self) -> Result<Value, String> {
        if self.status == 200 { Ok(self.body) } else { Err(format!("{} {}", self.status, self.text)) }
    }

    #[track_caller]
    pub fn ok(self) -> Value {
        self.success().unwrap()
    }

    /// Checks that a write was acknowledged as tentative.
    #[track_caller]
    pub fn tentative(self) -> Value {
        assert_eq!(
            (self.status, &self.body["tentative"], &self.body["revision"]),
            (202, &json!(true), &Value::Null),
            "{}",
            self.text
        );
        self.body
    }

    /// Checks that this is a problem document with `status` and `code`, and returns its detail.
    #[track_caller]
    pub fn problem(self, status: u16, code: &str) -> String {
        assert_eq!((self.status, self.body["code"].as_str()), (status, Some(code)), "{}", self.text);
        assert_eq!(self.headers["content-type"], "application/problem+json");
        self.body["detail"].as_str().unwrap().to_owned()
    }

    pub fn is_stale(&self) -> bool {
        self.headers.contains_key("podtable-stale")
    }
}
