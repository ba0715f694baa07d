#![cfg(test)]

use podtable_crds::Manifests;
use serde_json::json;

const SHOP: &str = "\
apiVersion: podtable.io/v1alpha1
kind: TableStore
metadata: {name: shop}
---
apiVersion: v1
kind: ConfigMap
metadata: {name: other}
---
apiVersion: podtable.io/v1alpha1
kind: ReplicatedTable
metadata: {name: users}
spec:
  store: shop
  key: [id]
  fields:
    - {name: id, type: integer}
    - {name: city, type: string, default: Zürich}
---
";

fn load(bytes: &[u8]) -> Result<Manifests, String> {
    let mut manifests = Manifests::default();
    manifests.add_file(bytes).map_err(|error| error.to_string())?;
    Ok(manifests)
}

#[test]
fn files_saved_on_windows_give_the_same_tables() {
    let expected = load(SHOP.as_bytes()).unwrap();
    assert_eq!(expected.tables["users"].schema.fields[1].default, Some("Zürich".into()));
    let windows = format!("\u{feff}{}", SHOP.replace('\n', "\r\n"));
    assert_eq!(load(windows.as_bytes()).unwrap(), expected);
    assert_eq!(load(&windows.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap(), expected);
}

#[test]
fn a_code_page_is_refused_rather_than_guessed() {
    let latin1: Vec<u8> = SHOP.chars().map(|character| character as u8).collect();
    assert!(load(&latin1).unwrap_err().contains("not UTF-8"));
}

#[test]
fn wrong_manifests_are_refused_by_field() {
    for (from, to, fault) in [
        ("key: [id]", "key: [uid]", r#"ReplicatedTable "users": spec.key: "uid" is not among spec.fields"#),
        ("key: [id]", "key: id", "spec.key: expected type array"),
        ("  key: [id]\n", "", "spec.key: required"),
        ("key: [id]", "keys: [id]", "spec.keys: unknown field"),
        ("type: integer", "type: int", r#"spec.fields[0].type: "int" is not one of string, integer"#),
        ("name: city", "name: 'a\"b'", "spec.fields[1].name"),
        ("{name: shop}", "{name: shop}\nspec: {voters: {replicas: 2}}", "spec.voters.replicas: must be 1, 3 or 5"),
        ("{name: shop}", "{name: 1shop}", "metadata.name must be"),
        ("{name: users}", "{name: Users}", "metadata.name: give"),
        ("store: shop", "store: mall", "run one store at a time"),
        ("kind: ReplicatedTable", "kind: Table", "kind: expected"),
    ] {
        let error = load(SHOP.replace(from, to).as_bytes()).unwrap_err();
        assert!(error.contains(fault), "{error}");
    }
}

/// The values are those that `kubectl` 1.37 gives.
#[test]
fn yaml_is_read_as_kubectl_reads_it() {
    let default =
        "{y: key, 1: one, v: [y, N, Yes, Off, 'yes', !!str no, 010, 01234, 1_000, 0x1F, +5, .5, 1:30, ~, 2026-01-02]}";
    let manifest =
        SHOP.replace("type: string, default: Zürich", &format!("type: map, optional: yes, default: {default}"));
    let field = load(manifest.as_bytes()).unwrap().tables["users"].schema.fields[1].clone();
    assert!(field.optional);
    let values = json!([true, false, true, false, "yes", "no", 8, 668, 1000, 31, 5, 0.5, "1:30", null, "2026-01-02"]);
    assert_eq!(field.default, Some(json!({"true": "key", "1": "one", "v": values})));

    let refusal = load(SHOP.replace("name: city", "name: y").as_bytes()).unwrap_err();
    assert!(refusal.contains("spec.fields[1].name: expected type string, got true; YAML reads y"), "{refusal}");
}
