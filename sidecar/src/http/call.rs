//! The parts of a request that are the same for every route.

use std::borrow::Cow;
use std::time::Duration;

use bytes::Bytes;
use http::header::{IF_MATCH, IF_NONE_MATCH};
use http::{HeaderMap, HeaderValue, Method};
use podtable_cluster::Freshness;
use podtable_model::wire::{Command, Idempotency, Nothing, Precondition, command, precondition};
use podtable_model::{Code, Key, Result, Schema, excerpt, limits, parse_duration, parse_pins, parse_ttl};
use schemars::JsonSchema;
use serde::Deserialize;
use xxhash_rust::xxh3::Xxh3;

use super::ops::KnownFields;
use super::reply::SCHEMA_VERSION;

pub const LONGEST_WAIT: Duration = Duration::from_secs(3_600);
/// Longer than a try can be on its way after its caller has given up.
const LAST_TRY_SECONDS: u64 = 60;

pub struct Call<'a> {
    pub method: &'a Method,
    pub path: &'a str,
    pub query: &'a str,
    pub parameters: Parameters,
    pub headers: HeaderMap,
    pub body: Bytes,
}

/// An unknown parameter is refused: ignoring a misspelt `consistency` would quietly weaken a read.
#[derive(Clone, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Parameters {
    pub after: Option<u64>,
    consistency: Consistency,
    key: Option<String>,
    ttl: Option<String>,
    wait: Option<String>,
    pub names: Option<String>,
    pub initial: bool,
    pub mirror: bool,
    pub tentative: Option<bool>,
    cursor: Option<String>,
    limit: Option<u32>,
    pub policy: Option<String>,
    pub state: Option<String>,
    pub from: End,
    pub follow: bool,
    pub event: Option<String>,
    pub name: Option<String>,
    pub extension: Option<String>,
    /// The one that may be given many times, and so is read apart.
    #[serde(skip)]
    pub tags: Vec<String>,
    #[serde(rename = "match")]
    pub matching: Option<String>,
    #[serde(rename = "where")]
    pub condition: Option<String>,
}

#[derive(Clone, Default, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum Consistency {
    #[default]
    Local,
    Linearizable,
}

/// Of a queue.
#[derive(Clone, Copy, Default, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum End {
    #[default]
    Front,
    Back,
}

pub fn number<T: std::str::FromStr>(segment: &str) -> Result<T> {
    segment
        .parse()
        .map_err(|_| Code::Malformed.because(format!("expected an id in the path, got {:?}", excerpt(segment, 80))))
}

pub fn segments(path: &str) -> Result<Vec<Cow<'_, str>>> {
    let decode = |segment| percent_encoding::percent_decode_str(segment).decode_utf8();
    let segments = path.split('/').skip(1).map(decode).collect::<Result<_, _>>();
    segments.map_err(|_| Code::Malformed.because("the path is not UTF-8 once it is percent-decoded"))
}

impl<'a> Call<'a> {
    pub fn new(method: &'a Method, path: &'a str, query: &'a str, headers: HeaderMap, body: Bytes) -> Result<Call<'a>> {
        if query.is_empty() {
            return Ok(Call { method, path, query, parameters: Parameters::default(), headers, body });
        }
        // The URL parser would replace such bytes, and so address another key.
        if percent_encoding::percent_decode_str(query).decode_utf8().is_err() {
            return Err(Code::Malformed.because("the URL's parameters are not UTF-8 once they are percent-decoded"));
        }
        let mut tags = Vec::new();
        let mut rest = Cow::Borrowed(query);
        if path.starts_with("/v1/topics/") {
            tags.extend(
                form_urlencoded::parse(query.as_bytes())
                    .filter(|(name, _)| name == "tag")
                    .map(|(_, tag)| tag.into_owned()),
            );
            rest = query.split('&').filter(|pair| !pair.starts_with("tag=")).collect::<Vec<_>>().join("&").into();
        }
        let pairs = serde_urlencoded::Deserializer::new(form_urlencoded::parse(rest.as_bytes()));
        let parameters = serde_path_to_error::deserialize(pairs)
            .map_err(|error| Code::Malformed.because(format!("the URL parameter {error}")))?;
        Ok(Call { method, path, query, parameters: Parameters { tags, ..parameters }, headers, body })
    }

    pub fn page_limit(&self) -> Result<u32> {
        match self.parameters.limit.unwrap_or(limits::DEFAULT_PAGE_ROWS as u32) {
            0 => Err(Code::Malformed.because("\"limit\" must be at least 1")),
            limit => limits::check("the page that \"limit\" asks for", limit as usize, limits::PAGE_ROWS, "entries")
                .map(|()| limit),
        }
    }

    pub fn unknown_route(&self) -> podtable_model::Error {
        Code::UnknownRoute.because(format!("there is nothing at {}", self.path))
    }

    pub fn freshness(&self) -> Freshness {
        Freshness {
            after: self.parameters.after.unwrap_or(0),
            linearizable: self.parameters.consistency == Consistency::Linearizable,
        }
    }

    /// No body is an empty object.
    pub fn json_body(&self) -> Bytes {
        if self.body.is_empty() { Bytes::from_static(b"{}") } else { self.body.clone() }
    }

    pub fn key(&self, schema: &Schema, segments: &[&str]) -> Result<Key> {
        let missing =
            || Code::Malformed.because("give the key in the path or as ?key=JSON; to list rows, POST to …/query");
        self.key_if_given(schema, segments)?.ok_or_else(missing)
    }

    pub fn key_if_given(&self, schema: &Schema, segments: &[&str]) -> Result<Option<Key>> {
        match (&self.parameters.key, segments) {
            (None, []) => Ok(None),
            (None, _) => schema.key_from_segments(segments).map(Some),
            (Some(json), []) => schema.key_from_json(json).map(Some),
            (Some(_), _) => Err(Code::Malformed.because("the key is given both in the path and as ?key=")),
        }
    }

    /// The version that the request asks for: in the header, one for all tables or a list as in a pod's annotation.
    pub fn version_of(&self, table: &str) -> Result<Option<u32>> {
        let Some(header) = self.headers.get(SCHEMA_VERSION) else { return Ok(None) };
        let text = String::from_utf8_lossy(header.as_bytes());
        match text.trim().parse() {
            Ok(version @ 1..) => Ok(Some(version)),
            _ => Ok(parse_pins(&text)
                .map_err(|error| error.at("Podtable-Schema-Version is not a version"))?
                .get(table)
                .copied()),
        }
    }

    pub fn cursor<T>(&self, read: impl FnOnce(&str) -> Option<T>) -> Result<Option<T>> {
        let foreign = || Code::Malformed.because("\"cursor\" does not come from this route");
        self.parameters.cursor.as_deref().map(|cursor| read(cursor).ok_or_else(foreign)).transpose()
    }

    pub fn wait(&self) -> Result<Option<Duration>> {
        self.parameters.wait.as_deref().map(|wait| Ok(parse_duration("wait", wait)?.min(LONGEST_WAIT))).transpose()
    }

    pub fn ttl(&self) -> Result<Option<u64>> {
        self.parameters.ttl.as_deref().map(parse_ttl).transpose()
    }

    pub fn last_event_id(&self) -> Result<Option<u64>> {
        let parse = |id: &HeaderValue| id.to_str().ok().and_then(|id| id.parse().ok());
        let id = self.headers.get("last-event-id").filter(|id| !id.is_empty());
        id.map(|id| parse(id).ok_or_else(|| Code::Malformed.because("Last-Event-ID must be an event's id"))).transpose()
    }

    /// For writes to more than one row, where ignoring these would quietly do something else than was asked.
    pub fn refuse_row_options(&self) -> Result<()> {
        if self.precondition()?.is_some() || self.parameters.ttl.is_some() || self.parameters.key.is_some() {
            return Err(
                Code::Malformed.because("If-Match, If-None-Match, ?ttl= and ?key= are for one row, not for this route")
            );
        }
        Ok(())
    }

    /// With this request's `Idempotency-Key`, if it has one.
    pub fn command(&self, kind: command::Kind) -> Result<Command> {
        Ok(Command { kind: Some(kind), idempotency: self.idempotency()? })
    }

    pub fn idempotency(&self) -> Result<Option<Idempotency>> {
        let Some(key) = self.headers.get("idempotency-key").map(HeaderValue::as_bytes) else { return Ok(None) };
        limits::check("the Idempotency-Key", key.len(), limits::IDEMPOTENCY_KEY_BYTES, "bytes")?;
        if key.is_empty() {
            return Err(Code::Malformed.because("the Idempotency-Key is empty"));
        }
        let mut request = Xxh3::new();
        let header = |name| self.headers.get(name).map_or(&[][..], HeaderValue::as_bytes);
        let method = self.method.as_str().as_bytes();
        let path = self.path.as_bytes();
        let query = self.query.as_bytes();
        for part in [method, path, query, header(IF_MATCH), header(IF_NONE_MATCH), &self.body] {
            request.update(&(part.len() as u64).to_le_bytes());
            request.update(part);
        }
        let key = Bytes::copy_from_slice(key);
        let fingerprint = request.digest128().to_le_bytes().to_vec().into();
        Ok(Some(Idempotency { key, fingerprint, kept_for: self.key_lifetime()? }))
    }

    /// A caller that says how long it goes on trying spares the voters from keeping its key for an hour.
    fn key_lifetime(&self) -> Result<Option<u64>> {
        let Some(header) = self.headers.get("podtable-retry-seconds") else { return Ok(None) };
        let seconds: Option<u64> = header.to_str().ok().and_then(|text| text.parse().ok());
        let seconds =
            seconds.ok_or_else(|| Code::Malformed.because("Podtable-Retry-Seconds must be a whole number"))?;
        Ok(Some(seconds.saturating_add(LAST_TRY_SECONDS).saturating_mul(1_000)))
    }

    pub fn known_fields(&self) -> KnownFields {
        let lists = self.headers.get_all("podtable-fields").into_iter();
        KnownFields(lists.flat_map(|list| form_urlencoded::parse(list.as_bytes()).into_owned()).collect())
    }

    pub fn precondition(&self) -> Result<Option<Precondition>> {
        let header = |name| self.headers.get(name).map(|value| value.to_str().unwrap_or_default());
        let kind = match (header(IF_MATCH), header(IF_NONE_MATCH)) {
            (None, None) => return Ok(None),
            (None, Some("*")) => Some(precondition::Kind::Revision(0)),
            (Some("*"), None) => Some(precondition::Kind::Present(Nothing {})),
            (Some(tag), None) => tag.trim_matches('"').parse().ok().map(precondition::Kind::Revision),
            _ => None,
        };
        let unusable =
            || Code::Malformed.because("a write takes one of If-Match: \"REVISION\", If-Match: * and If-None-Match: *");
        Ok(Some(Precondition { kind: Some(kind.ok_or_else(unusable)?) }))
    }
}
