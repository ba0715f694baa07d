//! The voters' StatefulSet, headless Service and disruption budget, and the Service that sidecars' copies are found by.

use anyhow::Result;
use k8s_openapi::api::apps::v1::StatefulSet;
use k8s_openapi::api::core::v1::Service;
use k8s_openapi::api::networking::v1::NetworkPolicy;
use k8s_openapi::api::policy::v1::PodDisruptionBudget;
use kube::ResourceExt;
use kube::api::DeleteParams;
use podtable_crds::TableStore;
use podtable_rpc::Role;
use serde_json::{Value, json};

use crate::container::{self, Member, probe};
use crate::context::{Context, objects};
use crate::names;
use crate::options::Options;

/// A day: opening a large database must never be cut short.
const STARTUP_PROBES: u32 = 86_400;

pub async fn apply(
    store: &TableStore,
    context: &Context,
    store_id: &str,
    pods: usize,
    existing: Option<&StatefulSet>,
) -> Result<()> {
    let name = store.name_any();
    let selector = json!({names::VOTER_LABEL: name});
    let headless = |selector: &Value| {
        json!({
            "clusterIP": "None",
            // Voters become ready by finding each other, so finding them cannot wait for readiness.
            "publishNotReadyAddresses": true,
            "selector": selector,
            "ports": [{"name": "peer", "port": names::PEER_PORT}],
        })
    };
    let budget = json!({"maxUnavailable": 1, "selector": {"matchLabels": selector}});
    objects::apply::<Service>(store, context, names::service(&name), headless(&selector)).await?;
    objects::apply::<Service>(
        store,
        context,
        names::sidecars_service(&name),
        headless(&json!({names::STORE_LABEL: name})),
    )
    .await?;
    objects::apply::<PodDisruptionBudget>(store, context, names::service(&name), budget).await?;
    if context.options.network_policies {
        objects::apply::<NetworkPolicy>(store, context, names::service(&name), network_policy(&name, &context.options))
            .await?;
    } else if objects::get_own::<NetworkPolicy>(store, context, &names::service(&name))
        .await
        .is_ok_and(|own| own.is_some())
    {
        context.api::<NetworkPolicy>(store).delete(&names::service(&name), &DeleteParams::default()).await?;
    }
    // A StatefulSet's claim template cannot be changed, so each claim is raised by itself.
    let first_size =
        json!(existing)["spec"]["volumeClaimTemplates"][0]["spec"]["resources"]["requests"]["storage"].clone();
    let mut set = stateful_set(store, &context.options, store_id, pods);
    if !first_size.is_null() {
        set["volumeClaimTemplates"][0]["spec"]["resources"]["requests"]["storage"] = first_size;
    }
    objects::apply::<StatefulSet>(store, context, names::stateful_set(&name), set).await.map(drop)
}

/// The probes' port stays open, for the kubelet and for Prometheus. Apps' pods are not selected, as that would shut their own ports.
fn network_policy(store: &str, options: &Options) -> Value {
    let with = |label: &str| json!({"podSelector": {"matchLabels": {label: store}}});
    let operator = json!({
        "namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": options.namespace}},
        "podSelector": {"matchLabels": {"app.kubernetes.io/name": "podtable", "app.kubernetes.io/component": "operator"}},
    });
    json!({
        "podSelector": with(names::VOTER_LABEL)["podSelector"],
        "policyTypes": ["Ingress"],
        "ingress": [
            {"from": [with(names::VOTER_LABEL), with(names::STORE_LABEL), operator], "ports": [{"port": names::PEER_PORT}]},
            {"ports": [{"port": names::PROBE_PORT}]},
        ],
    })
}

fn stateful_set(store: &TableStore, options: &Options, store_id: &str, pods: usize) -> Value {
    let name = store.name_any();
    let voters = &store.spec.voters;
    let selector = json!({"matchLabels": {names::VOTER_LABEL: name}});
    let mut labels = names::labels(&name);
    labels.insert(names::VOTER_LABEL.into(), name.clone());

    let arguments = ["voter".to_owned()];
    let member =
        Member { options, arguments: &arguments, resources: voters.resources.as_ref(), default_memory_limit: "512Mi" };
    let mut container = member.container();
    container["startupProbe"] = probe("/healthz", 1, STARTUP_PROBES);
    container["readinessProbe"] = probe("/readyz", 2, 2);
    container["livenessProbe"] = probe("/healthz", 10, 6);

    // Preferences, not requirements: a voter is tied to its volume's node or zone, and must be able to go back there.
    let apart = |key: &str, weight: u32| json!({"weight": weight, "podAffinityTerm": {"topologyKey": key, "labelSelector": selector}});
    let spread = [apart("kubernetes.io/hostname", 100), apart("topology.kubernetes.io/zone", 100)];
    json!({
        "replicas": pods,
        "serviceName": names::service(&name),
        // After a full stop no voter is ready until a majority runs, so they cannot be started one by one.
        "podManagementPolicy": "Parallel",
        // Kubernetes would go by ordinal, and could move the lead at each step.
        "updateStrategy": {"type": "OnDelete"},
        "selector": selector,
        "template": {
            "metadata": {"labels": labels},
            "spec": {
                "automountServiceAccountToken": false,
                "enableServiceLinks": false,
                "securityContext": container::volume_ownership(),
                "imagePullSecrets": container::pull_secrets(options),
                "nodeSelector": voters.node_selector,
                "tolerations": voters.tolerations,
                "priorityClassName": voters.priority_class_name,
                "affinity": {"podAntiAffinity": {"preferredDuringSchedulingIgnoredDuringExecution": spread}},
                "containers": [container],
                "volumes": [container::credentials_volume(&name, Role::Voter)],
            },
        },
        "volumeClaimTemplates": [{
            "metadata": {"name": container::DATA_VOLUME, "labels": {names::STORE_ID_LABEL: store_id}},
            "spec": {
                "accessModes": ["ReadWriteOnce"],
                "storageClassName": voters.storage.storage_class_name,
                "resources": {"requests": {"storage": voters.storage.size}},
            },
        }],
    })
}
