use std::collections::BTreeSet;

use podtable_e2e::{LEDGER, Writers, table_manifest, until};

use crate::forwards::Forwards;
use crate::namespace::{Namespace, Pod, VOTERS, store_manifest};

/// A store of three voters, and three app pods that write all the time. Fields are dropped in this order.
pub struct Busy {
    pub writers: Writers,
    pub forwards: Forwards,
    pub namespace: Namespace,
}

impl Busy {
    pub fn start(purpose: &str) -> Busy {
        let namespace = Namespace::new(purpose);
        namespace.apply(&(store_manifest("") + &table_manifest("ledger", LEDGER)));
        namespace.await_ready("tablestore/shop replicatedtable/ledger");
        namespace.deploy_web();
        let forwards = Forwards::to_web(&namespace);
        let busy = Busy { writers: forwards.writers(), forwards, namespace };
        assert_eq!(busy.check("starting"), 0);
        busy
    }

    /// Returns how many writes have failed since the last check.
    pub fn check(&self, after: &str) -> usize {
        self.namespace.await_web();
        let failures = self.writers.check(after, &self.forwards.sidecars(&self.namespace));
        for pod in self.namespace.pods("!absent") {
            assert_eq!(pod.restarts, 0, "a container of {} has crashed", pod.name);
        }
        failures
    }

    /// Asked of a sidecar, so that it is current and needs no operator.
    pub fn leader(&self) -> Pod {
        let sidecar = &self.forwards.sidecars(&self.namespace)[0];
        let address = until("a leader", || {
            sidecar.get("/v1/status").success()?["leader"].as_str().map(str::to_owned).ok_or(String::new())
        });
        self.namespace.pods(VOTERS).into_iter().find(|voter| address.starts_with(&voter.name)).unwrap()
    }

    pub fn app_pods(&self) -> BTreeSet<String> {
        self.namespace.pods("app=web").into_iter().map(|pod| pod.name).collect()
    }
}
