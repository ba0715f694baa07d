use std::collections::BTreeSet;
use std::time::Duration;

use podtable_e2e::{Dev, until, until_true};
use podtable_operator::certificates::expiry;
use podtable_rpc::Credentials;
use rustix::process::Signal;

use crate::{ledger, writers};

fn start(certificate: &str, authority: &str) -> Dev {
    let mut dev = Dev::prepare(&ledger(), 1, &[]);
    dev.environment =
        vec![("PODTABLE_CERTIFICATE_LIFETIME", certificate.into()), ("PODTABLE_AUTHORITY_LIFETIME", authority.into())];
    dev.run(3);
    dev
}

fn voters_credentials(dev: &Dev) -> Credentials {
    Credentials::read(&dev.data().join("credentials/voter")).unwrap()
}

#[test]
fn certificates_and_their_authority_rotate_under_load() {
    let dev = start("12s", "36s");
    let writers = writers(&dev, 10);
    let first = voters_credentials(&dev);
    let before = dev.pids();
    let mut seen = BTreeSet::new();
    // Each new sidecar has to shake hands with what the voters have just then.
    while voters_credentials(&dev).authority.contains(&first.authority) {
        let (_running, newcomer) = dev.new_sidecar(&[]);
        until("a new sidecar to join", || newcomer.get("/readyz").success());
        seen.insert(voters_credentials(&dev).certificate);
        writers.await_more(40);
    }
    assert!(seen.len() >= 3);
    assert_eq!((writers.check("rotating", &dev.sidecars), dev.pids()), (0, before));
    dev.restart(&dev.leader().0, Signal::TERM);
    assert_eq!(writers.check("a hand-over under the new authority", &dev.sidecars), 0);
}

#[test]
fn a_store_recovers_after_all_its_certificates_have_expired() {
    let dev = start("10s", "10s");
    let before = dev.pids();
    let (_running, newcomer) = dev.unattended(|| {
        let end = expiry(&voters_credentials(&dev)).unwrap() + Duration::from_secs(1);
        until_true("the certificates to expire", || end < std::time::SystemTime::now());
        let (running, newcomer) = dev.new_sidecar(&[]);
        until_true("a handshake to fail", || {
            dev.voters().iter().any(|voter| voter.log().contains("CertificateExpired"))
        });
        assert_ne!(newcomer.get("/readyz").status, 200);
        (running, newcomer)
    });
    until("the sidecar to join", || newcomer.put("/v1/tables/ledger/rows/1", r#"{"text": "a"}"#).success());
    assert_eq!(dev.pids(), before);
}
