//! Files that are made from the code.

use std::path::Path;

use anyhow::Result;
use itertools::Itertools;
use serde_json::{Value, json};

pub fn write(folder: &Path, files: Vec<(String, String)>) -> Result<()> {
    std::fs::create_dir_all(folder)?;
    files.into_iter().try_for_each(|(name, text)| Ok(std::fs::write(folder.join(name), text)?))
}

/// One line of a table for each field under `schema`.
fn fields(path: &str, schema: &Value, page: &mut String) {
    for (name, field) in schema["properties"].as_object().into_iter().flatten() {
        let path = format!("{path}{name}");
        let text = |key: &str| field[key].as_str().unwrap_or_default().replace('\n', " ").replace('|', "\\|");
        let allowed = field["enum"].as_array().map(|values| values.iter().filter_map(Value::as_str).join(", "));
        let kind = allowed.unwrap_or_else(|| if field["type"].is_null() { "any".into() } else { text("type") });
        let default = match &field["default"] {
            _ if schema["required"].as_array().is_some_and(|required| required.contains(&json!(name))) => {
                "required".into()
            }
            Value::Null | Value::Object(_) | Value::Array(_) => String::new(),
            value => format!("`{value}`"),
        };
        *page += &format!("| `{path}` | {kind} | {default} | {} |\n", text("description"));
        // Kubernetes documents its own types.
        if !["conditions", "resources", "tolerations"].contains(&name.as_str()) {
            fields(&format!("{path}."), field, page);
            fields(&format!("{path}[]."), &field["items"], page);
        }
    }
}

pub fn reference() -> Result<Vec<(String, String)>> {
    let mut page = "<!-- Made by `make generate`. Do not edit. -->\n\n# Resources\n\nAll are in `podtable.io/v1alpha1`, and namespaced.\n".to_owned();
    for definition in podtable_crds::resources() {
        let schema = json!(definition.spec.versions[0].schema)["openAPIV3Schema"].take();
        let about = schema["description"].as_str().unwrap_or_default();
        page += &format!(
            "\n## {}\n\n{about}\n\n| field | type | default | meaning |\n|---|---|---|---|\n",
            definition.spec.names.kind
        );
        ["spec", "status"]
            .into_iter()
            .for_each(|part| fields(&format!("{part}."), &schema["properties"][part], &mut page));
    }
    Ok(vec![("resources.md".into(), page)])
}
