//! The flags of `podtable operator`, which the chart sets.

use std::net::IpAddr;

use clap::Args;

#[derive(Args)]
pub struct Options {
    /// The name of the operator's Service, Lease, certificate Secret and webhook configurations.
    #[arg(long)]
    pub name: String,
    /// The namespace that the operator runs in.
    #[arg(long)]
    pub namespace: String,
    /// This replica's name in the Lease.
    #[arg(long, env = "POD_NAME")]
    pub pod_name: String,
    /// The image for voters and sidecars.
    #[arg(long)]
    pub image: String,
    /// The pull policy for that image.
    #[arg(long, default_value = "IfNotPresent")]
    pub image_pull_policy: String,
    /// A Secret to pull that image with. It must exist in each store's namespace.
    #[arg(long, value_name = "NAME")]
    pub image_pull_secret: Vec<String>,
    /// The address to serve the webhooks and probes on, over TLS.
    #[arg(long, value_name = "IP")]
    pub host: IpAddr,
    /// The port for them.
    #[arg(long, default_value_t = 9443)]
    pub port: u16,
    /// The port for /metrics, without TLS.
    #[arg(long, default_value_t = 9090)]
    pub metrics_port: u16,
    /// Give each store a NetworkPolicy that lets only its own pods and the operator reach its voters.
    #[arg(long)]
    pub network_policies: bool,
    #[command(flatten)]
    pub lifetimes: crate::certificates::Lifetimes,
}
