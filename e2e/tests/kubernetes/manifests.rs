use podtable_e2e::{table_manifest, until};

use crate::cluster::helm;
use crate::namespace::{Namespace, store_manifest};

const FIELDS: &str = "fields: [{name: id, type: integer}, {name: email, type: string}]";

#[test]
#[ignore = "needs a cluster: make e2e"]
fn wrong_manifests_are_refused_with_the_fields_name() {
    let namespace = Namespace::new("manifests");
    namespace.apply(&table_manifest("users", &format!("key: [id], {FIELDS}")));
    let deep = "[".repeat(200) + &"]".repeat(200);
    for (manifest, fault) in [
        (
            table_manifest("a", &format!("key: [uid], {FIELDS}")),
            "spec.key: Invalid value: every key field must be among spec.fields",
        ),
        (
            table_manifest("a", "key: [id], fields: [{name: id, type: number}]"),
            "spec.fields[0].type: Unsupported value: \"number\"",
        ),
        (table_manifest("a", &format!("type: Heap, key: [id], {FIELDS}")), "spec.type: Unsupported value: \"Heap\""),
        (
            table_manifest("a", "key: [id], fields: [{name: id, type: map}]"),
            "spec.key: Invalid value: a key field cannot be",
        ),
        (
            table_manifest("a", "key: [id], fields: [{name: id, type: integer, default: x}]"),
            "spec.fields[0].default: expected \"id\"",
        ),
        (table_manifest("users", &format!("key: [email], {FIELDS}")), "spec.key: Invalid value: cannot be changed"),
        (
            table_manifest(
                "a",
                &format!("key: [id], fields: [{{name: id, type: string}}, {{name: a, type: any, default: {deep}}}]"),
            ),
            "cannot read this object",
        ),
        // `podtable dev` refuses it too.
        (
            table_manifest("a", "key: [id], fields: [{name: id, type: integer}, {name: y, type: float}]"),
            "spec.fields[1].name",
        ),
        (store_manifest("voters: {replicas: 2}"), "spec.voters.replicas: Invalid value: 2: must be 1, 3 or 5"),
        (store_manifest("voters: {storage: {size: big}}"), "spec.voters.storage.size"),
    ] {
        let refusal = namespace.try_apply(&manifest).unwrap_err();
        // Kubernetes 1.34 names a value's type, where 1.37 shows the value if it is a scalar, and else nothing.
        let refusal = refusal.replace("\"object\": ", "").replace("\"array\": ", "").replace("\"integer\": ", "2: ");
        assert!(refusal.contains(fault), "{refusal}");
    }
    assert!(helm("template podtable charts/podtable --set replica=3").unwrap_err().contains("replica"));

    until("the table to say that its store is missing", || {
        let ready = &namespace.get("replicatedtable/users")["status"]["conditions"][0];
        let says_so = ready["status"] == "False" && ready["reason"] == "StoreNotFound";
        if says_so && ready["message"].as_str().unwrap().contains("\"shop\"") { Ok(()) } else { Err(ready.to_string()) }
    });
    namespace.apply("apiVersion: podtable.io/v1alpha1\nkind: TableStore\nmetadata: {name: shop}");
    namespace.await_ready("replicatedtable/users");
    let refusal =
        namespace.try_apply(&table_manifest("users", "key: [id], fields: [{name: id, type: integer}]")).unwrap_err();
    assert!(refusal.contains("\"email\" cannot be removed"), "{refusal}");
}
