//! What is kept so that a repeated `Idempotency-Key` is applied once.

use podtable_e2e::{Dev, Reply, table_manifest, text, until};
use reqwest::Method;
use serde_json::json;

const COUNTED: &str = "key: [id], fields: [{name: id, type: integer}, {name: text, type: string}, {name: 'n', type: integer, default: 0}]";
const ROW: &str = "/v1/tables/t/rows/1";

#[test]
fn kept_answers_are_bounded_and_a_repeat_is_still_applied_once() {
    const PATCHES: u64 = 400;
    let dev = Dev::start_with(&table_manifest("t", COUNTED), 1, 1, &[("PODTABLE_HISTORY_BYTES", 1 << 20)]);
    let sidecar = &dev.sidecars[0];
    sidecar.put(ROW, json!({"text": text(1, 500_000)})).ok();
    let patch = |key: u64| {
        let request = sidecar.request(Method::PATCH, ROW).header("idempotency-key", key);
        Reply::from(request.json(&json!({"increment": {"n": 1}})))
    };
    let revisions: Vec<_> = (1..=PATCHES).map(|key| patch(key).ok()["revision"].take()).collect();

    assert_eq!(patch(PATCHES).ok()["row"]["n"], PATCHES);
    assert!(patch(1).problem(410, "answer_gone").contains(&format!("was made, as revision {}", revisions[0])));
    assert_eq!(sidecar.get(ROW).ok()["row"]["n"], PATCHES);
    // The answers came to 200 MB.
    until("the space to come back", || {
        let mib = dev.member("voter-0").stored_mib();
        if mib < 80 { Ok(()) } else { Err(mib) }
    });
}
