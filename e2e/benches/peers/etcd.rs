//! Three members of etcd, called over gRPC. All callers share one connection to the leader, as with etcd's own client.

use std::process::Command;

use podtable_e2e::load::{CALLERS, Caller, Pace, drive, every_row, random_rows, value_of};
use podtable_e2e::{Running, free_ports, system_calls_during, until};
use prost::Message;
use tonic::client::Grpc;
use tonic::transport::{Channel, Endpoint};
use tonic_prost::ProstCodec;

use crate::{System, Work};

#[derive(Clone, Message)]
struct Put {
    #[prost(string, tag = "1")]
    key: String,
    #[prost(string, tag = "2")]
    value: String,
}

#[derive(Clone, Message)]
struct Range {
    #[prost(string, tag = "1")]
    key: String,
    #[prost(bool, tag = "7")]
    serializable: bool,
}

#[derive(Clone, Message)]
struct Found {
    #[prost(message, repeated, tag = "2")]
    pairs: Vec<Pair>,
}

#[derive(Clone, Message)]
struct Pair {
    #[prost(string, tag = "5")]
    value: String,
}

struct Client(Grpc<Channel>, Work);

impl Client {
    async fn ask<A: Message + Default + 'static>(&mut self, path: &'static str, question: impl Message + 'static) -> A {
        self.0.ready().await.expect("a connection");
        let answer =
            self.0.unary(tonic::Request::new(question), path.try_into().expect("a path"), ProstCodec::default());
        answer.await.expect("an answer").into_inner()
    }
}

impl Caller for Client {
    async fn call(&mut self, row: usize) {
        let key = format!("key:{row:012}");
        let serializable = self.1 == Work::LocalReads;
        if serializable || self.1 == Work::LinearizableReads {
            let found: Found = self.ask("/etcdserverpb.KV/Range", Range { key, serializable }).await;
            assert_eq!(found.pairs[0].value, value_of(row));
        } else {
            self.ask("/etcdserverpb.KV/Put", Put { key, value: value_of(row).into() }).await
        }
    }
}

async fn connect(port: u16, work: Work, callers: usize) -> Vec<Client> {
    let endpoint = Endpoint::from_shared(format!("http://127.0.0.1:{port}")).expect("a URL");
    let channel = endpoint.connect().await.expect("etcd");
    (0..callers).map(|_| Client(Grpc::new(channel.clone()), work)).collect()
}

fn leads(port: u16) -> bool {
    let metrics = podtable_e2e::Sidecar::new(format!("http://127.0.0.1:{port}")).get("/metrics").text;
    metrics.contains("\netcd_server_is_leader 1")
}

pub fn program() -> String {
    let built =
        Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/cluster/build")).arg("etcd").output().expect("a shell");
    assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));
    format!("{}/etcd", String::from_utf8_lossy(&built.stdout).trim())
}

struct Etcd {
    members: [Running; 3],
    first_port: u16,
    _folder: tempfile::TempDir,
}

impl Etcd {
    fn leader(&self) -> u16 {
        let ports = self.first_port..self.first_port + 3;
        until("etcd's leader", || ports.clone().find(|port| leads(port + 6)).ok_or("there is none"))
    }
}

impl System for Etcd {
    fn pids(&self, work: Work) -> Vec<i32> {
        let is_measured =
            matches!(work, Work::DurableWrites | Work::OneWriter | Work::LocalReads | Work::LinearizableReads);
        self.members.iter().filter(|_| is_measured).map(Running::pid).collect()
    }

    fn turn(&mut self, work: Work) -> Pace {
        let leader = self.leader();
        drive(async || connect(leader, work, work.callers()).await, random_rows)
    }

    fn system_calls(&mut self) -> Option<f64> {
        let (calls, pace) = system_calls_during(&self.pids(Work::OneWriter), || self.turn(Work::OneWriter));
        Some(calls as f64 / pace.calls as f64)
    }
}

pub fn start() -> Box<dyn System> {
    let folder = tempfile::tempdir().expect("a folder");
    let first = free_ports(9);
    let url = |member: u16, purpose: u16| format!("http://127.0.0.1:{}", first + 3 * purpose + member);
    let cluster = [0, 1, 2].map(|member| format!("{member}={}", url(member, 1))).join(",");
    let program = program();
    let members = [0, 1, 2].map(|member| {
        // With a port of its own for HTTP, gRPC is served without a multiplexer in front, as etcd advises.
        let client = url(member, 0);
        let peer = url(member, 1);
        let http = url(member, 2);
        let flags = format!(
            "--name {member} --listen-client-urls {client} --advertise-client-urls {client} --listen-client-http-urls {http} \
             --listen-peer-urls {peer} --initial-advertise-peer-urls {peer} --initial-cluster {cluster} --log-level error"
        );
        Running::quietly(Command::new(&program).args(flags.split(' ')).current_dir(folder.path()))
    });
    let etcd = Etcd { members, first_port: first, _folder: folder };
    let leader = etcd.leader();
    drive(async || connect(leader, Work::DurableWrites, CALLERS).await, every_row);
    Box::new(etcd)
}
