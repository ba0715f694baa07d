//! Checks a manifest against its CRD's schema without a cluster, as the API server's strict mode would.

use serde_json::Value;

/// The first fault in `value`, with its path.
pub fn check(schema: &Value, value: &Value, path: &str) -> Result<(), String> {
    let expected = schema["type"].as_str().unwrap_or("anything");
    let fits = match expected {
        "object" => value.is_object(),
        "array" => value.is_array(),
        "string" => value.is_string(),
        "integer" => value.is_i64(),
        "boolean" => value.is_boolean(),
        _ => true,
    };
    if !fits {
        let hint = match (expected, value) {
            ("string", Value::Bool(_)) => "; YAML reads y, n, yes, no, on and off as booleans, so put it in quotes",
            _ => "",
        };
        return Err(format!("{path}: expected type {expected}, got {value}{hint}"));
    }
    if let Some(allowed) = schema["enum"].as_array().filter(|allowed| !allowed.contains(value)) {
        let allowed: Vec<&str> = allowed.iter().filter_map(Value::as_str).collect();
        return Err(format!("{path}: {value} is not one of {}", allowed.join(", ")));
    }
    for (at, item) in value.as_array().into_iter().flatten().enumerate() {
        check(&schema["items"], item, &format!("{path}[{at}]"))?;
    }
    let (Some(properties), Some(members)) = (schema["properties"].as_object(), value.as_object()) else {
        return Ok(());
    };
    for (name, member) in members {
        let known = || properties.keys().map(String::as_str).collect::<Vec<_>>().join(", ");
        let schema =
            properties.get(name).ok_or_else(|| format!("{path}.{name}: unknown field; known are {}", known()))?;
        check(schema, member, &format!("{path}.{name}"))?;
    }
    let mut required = schema["required"].as_array().into_iter().flatten().filter_map(Value::as_str);
    required.find(|name| !members.contains_key(*name)).map_or(Ok(()), |name| Err(format!("{path}.{name}: required")))
}

/// The API server treats a null field as one left out. It leaves users' own values, such as defaults, alone.
pub fn drop_nulls(schema: &Value, value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(|item| drop_nulls(&schema["items"], item)),
        Value::Object(members) if schema["properties"].is_object() => {
            members.retain(|_, member| !member.is_null());
            members.iter_mut().for_each(|(name, member)| drop_nulls(&schema["properties"][name], member));
        }
        _ => {}
    }
}
