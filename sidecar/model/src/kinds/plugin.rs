//! What a user declares about one plugin of an event.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::row::operand::operand;
use crate::schema::rules::invalid;
use crate::{Code, DURATION_PATTERN, Expression, FieldType, Result, excerpt, limits, parse_duration};
use podtable_cel::{Bindings, Dialect, Trouble, Value};

const LONGEST_TIMEOUT: Duration = Duration::from_secs(30);
const NAME_BYTES: usize = 253;
const DEPENDENCIES: usize = 32;
const PATH_BYTES: usize = 1_024;

#[derive(Clone, Debug, Deserialize, JsonSchema, PartialEq, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Plugin {
    /// Plugins run from low to high, and then by name.
    pub priority: i32,
    /// Plugins of the same event that must be started, and that run before this one whatever their priority.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = DEPENDENCIES))]
    pub depends_on: Vec<String>,
    /// What it is a part of, to list plugins by.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub extension: Option<String>,
    /// The state that it is put in when it is registered or edited.
    pub state: PluginState,
    /// CEL over `data`, `private` and `event` that gives the next `data`.
    #[serde(skip_serializing_if = "Option::is_none")]
    expression: Option<String>,
    /// CEL over the same, after `expression`. If it is true, no further plugin runs.
    #[serde(skip_serializing_if = "Option::is_none")]
    halt_when: Option<String>,
    /// In place of the two expressions: what to POST the event to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub http: Option<HttpCall>,
    /// How long that call may take; at most 30s.
    #[schemars(length(max = 16), pattern(DURATION_PATTERN))]
    timeout: String,
    /// Fail ends the event with an error when this plugin fails. Ignore goes on without it.
    pub failure_policy: FailurePolicy,
}

#[derive(Clone, Debug, Deserialize, JsonSchema, PartialEq, Serialize)]
pub struct HttpCall {
    /// A Service in the pod's namespace. The pod that raises the event, if left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub service: Option<String>,
    /// Its port.
    #[schemars(range(min = 1, max = 65_535))]
    pub port: i32,
    /// Begins with a slash.
    pub path: String,
}

#[derive(Clone, Copy, Debug, Deserialize, Eq, JsonSchema, PartialEq, Serialize)]
pub enum PluginState {
    Registered,
    Started,
    Stopped,
}

#[derive(Clone, Copy, Debug, Deserialize, Eq, JsonSchema, PartialEq, Serialize)]
pub enum FailurePolicy {
    Fail,
    Ignore,
}

impl Default for Plugin {
    fn default() -> Plugin {
        Plugin {
            priority: 0,
            depends_on: Vec::new(),
            extension: None,
            state: PluginState::Started,
            expression: None,
            halt_when: None,
            http: None,
            timeout: "1s".into(),
            failure_policy: FailurePolicy::Fail,
        }
    }
}

/// Also for plugins' and extensions' names.
pub fn check_event_name(what: &str, name: &str) -> Result<()> {
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-:".contains(&byte));
    if is_plain && name.len() <= NAME_BYTES && name.starts_with(|c: char| c.is_ascii_alphanumeric()) {
        return Ok(());
    }
    Err(invalid(format!(
        "{what}: give up to {NAME_BYTES} letters, digits and ._-: that begin with a letter or digit, not {:?}",
        excerpt(name, 80)
    )))
}

/// A plugin's expressions, compiled.
pub struct Script([Option<Expression>; 2]);

struct Event<'a> {
    name: &'a str,
    data: &'a str,
    private: &'a str,
}

impl Bindings for Event<'_> {
    fn field(&self, _: &str) -> Result<Value, Trouble> {
        Ok(Value::Null)
    }

    fn variable(&self, name: &str) -> Result<Value, Trouble> {
        match name {
            "event" => Ok(self.name.into()),
            _ => operand(FieldType::Any, None, if name == "data" { self.data } else { self.private }, Dialect::LATEST),
        }
    }
}

impl Plugin {
    pub const FIELDS: [&str; 9] =
        ["priority", "dependsOn", "extension", "state", "expression", "haltWhen", "http", "timeout", "failurePolicy"];

    /// Messages name the field.
    pub fn validate(&self) -> Result<()> {
        limits::check("dependsOn", self.depends_on.len(), DEPENDENCIES, "plugins")?;
        self.depends_on.iter().try_for_each(|name| check_event_name("dependsOn", name))?;
        self.extension.iter().try_for_each(|name| check_event_name("extension", name))?;
        if !(Duration::from_millis(1)..=LONGEST_TIMEOUT).contains(&parse_duration("timeout:", &self.timeout)?) {
            return Err(invalid(format!("timeout: must be between 1ms and {LONGEST_TIMEOUT:?}")));
        }
        let has_script = self.script()?.0.iter().any(Option::is_some);
        match &self.http {
            None if has_script => Ok(()),
            Some(call) if !has_script => call.validate().map_err(|fault| invalid(format!("http.{fault}"))),
            _ => Err(invalid("http: give either this, or expression and haltWhen".into())),
        }
    }

    pub fn timeout(&self) -> Duration {
        parse_duration("", &self.timeout).unwrap_or(LONGEST_TIMEOUT)
    }

    pub fn script(&self) -> Result<Script> {
        self.script_in(Dialect::LATEST)
    }

    /// Fails if a member that knows only that dialect could not compile it.
    pub fn check_dialect(&self, dialect: Dialect) -> Result<()> {
        self.script_in(dialect).map(drop)
    }

    fn script_in(&self, dialect: Dialect) -> Result<Script> {
        let compile = |name: &str, source: &Option<String>| {
            let compiled =
                source.as_deref().map(|source| Expression::over(source, &["data", "private", "event"], dialect));
            compiled.transpose().map_err(|error| invalid(format!("{name}: {error}")))
        };
        Ok(Script([compile("expression", &self.expression)?, compile("haltWhen", &self.halt_when)?]))
    }
}

impl HttpCall {
    fn validate(&self) -> Result<(), &'static str> {
        let is_label = |name: &String| {
            name.len() <= limits::NAME_LENGTH
                && name.starts_with(|c: char| c.is_ascii_lowercase())
                && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'))
        };
        match () {
            () if !self.service.iter().all(is_label) => {
                Err("service: give the bare name of a Service in the pod's namespace")
            }
            () if !(1..=65_535).contains(&self.port) => Err("port: must be between 1 and 65535"),
            () if !self.path.starts_with('/')
                || self.path.len() > PATH_BYTES
                || !self.path.bytes().all(|byte| byte.is_ascii_graphic()) =>
            {
                Err("path: must begin with a slash, be percent-encoded, and have at most 1024 bytes")
            }
            () => Ok(()),
        }
    }
}

impl Script {
    /// The next data as JSON, and whether to halt.
    pub fn run(&self, event: &str, data: &str, private: &str) -> Result<(String, bool)> {
        let failed = |trouble: Trouble| Code::PluginFailed.because(trouble.to_string());
        let evaluate = |expression: &Expression, data: &str| expression.evaluate(&Event { name: event, data, private });
        let [expression, halt_when] = &self.0;
        let data = expression
            .as_ref()
            .map_or_else(|| Ok(data.to_owned()), |expression| evaluate(expression, data)?.to_json())
            .map_err(failed)?;
        match halt_when.as_ref().map(|condition| evaluate(condition, &data)) {
            None | Some(Err(Trouble::Missing(_)) | Ok(Value::Null)) => Ok((data, false)),
            Some(Ok(Value::Bool(halts))) => Ok((data, halts)),
            Some(Ok(other)) => {
                Err(Code::PluginFailed.because(format!("haltWhen gives a value of type {}", other.type_name())))
            }
            Some(Err(trouble)) => Err(failed(trouble)),
        }
    }
}

/// Checks an event's data or its private part, as a field of any type is checked.
pub fn event_part(name: &str, json: &str) -> Result<String> {
    crate::row::value::compacted(name, json)
}
