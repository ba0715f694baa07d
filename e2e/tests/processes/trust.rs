//! The receiver decides who may do what, whatever the caller believes.

use std::sync::Arc;

use futures::{StreamExt, TryStreamExt};
use podtable_e2e::{Dev, podtable};
use podtable_model::StoreVersion;
use podtable_model::wire::{Batch, Nothing, Write, command};
use podtable_operator::certificates::{Authority, Lifetimes, new_store_id};
use podtable_rpc::wire::{FollowRequest, Founders, VoteRequest};
use podtable_rpc::{Addressee, Client, CredentialSource, Credentials, Dialer, Role};
use prost::Message;
use rustix::process::Signal;
use tonic::Code;

use crate::USERS;

fn dialer(store_id: &str, credentials: Credentials) -> Dialer {
    Dialer::new(store_id.to_owned(), CredentialSource::Fixed(Arc::new(credentials)), Default::default())
}

fn client(dev: &Dev, store_id: &str, credentials: Credentials) -> Client {
    dialer(store_id, credentials).client(&dev.member("voter-0").peer_address)
}

fn batch(kind: command::Kind) -> Batch {
    Batch { commands: vec![kind.into()], ..Batch::default() }
}

#[test]
fn roles_hold_on_the_framed_stream_too() {
    let dev = Dev::start(USERS, 1, 1);
    let authority = dev.authority();
    let voter = &dev.member("voter-0").peer_address;
    let as_role = |role| dialer(&authority.id, authority.issue(role).unwrap());
    let submit =
        async |role, kind| as_role(role).data_path(voter).submit(&batch(kind).encode_to_vec().into()).await.map(drop);
    let follow = async |role| {
        let mut following = as_role(role).data_path(voter).follow(FollowRequest::default()).await?;
        assert!(following.interests.is_some(), "it has fallen back on gRPC");
        following.feed.try_next().await.map(drop)
    };
    let append = async |role| {
        let addressee = Addressee { member: 1, store_version: StoreVersion::LATEST };
        let mut replies = as_role(role).data_path(voter).append(addressee, futures::stream::empty().boxed()).await?;
        replies.try_next().await.map(drop)
    };
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        submit(Role::Sidecar, command::Kind::Write(Write::default())).await.unwrap();
        follow(Role::Reader).await.unwrap();
        let refusals = [
            submit(Role::Reader, command::Kind::Write(Write::default())).await,
            submit(Role::Sidecar, command::Kind::DropTable("users".into())).await,
            follow(Role::Operator).await,
            append(Role::Sidecar).await,
        ];
        assert_eq!(refusals.map(|refusal| refusal.unwrap_err().code()), [Code::PermissionDenied; 4]);
        assert_eq!(append(Role::Voter).await.unwrap_err().code(), Code::NotFound);
    });
}

#[test]
fn each_role_can_do_only_its_own_part() {
    let dev = Dev::start(USERS, 1, 1);
    let authority = dev.authority();
    let as_role = |role| client(&dev, &authority.id, authority.issue(role).unwrap());
    let write = batch(command::Kind::Write(Write::default()));
    let drop_table = batch(command::Kind::DropTable("users".into()));
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        as_role(Role::Sidecar).submit(write.clone()).await.unwrap();
        as_role(Role::Reader).follow(FollowRequest::default()).await.unwrap();
        let refusals = [
            as_role(Role::Reader).submit(write.clone()).await.map(drop),
            as_role(Role::Operator).submit(write).await.map(drop),
            as_role(Role::Reader).submit(batch(command::Kind::Load(Default::default()))).await.map(drop),
            as_role(Role::Sidecar).submit(drop_table).await.map(drop),
            as_role(Role::Sidecar).request_vote(VoteRequest::default()).await.map(drop),
            as_role(Role::Sidecar).found(Founders::default()).await.map(drop),
            as_role(Role::Operator).follow(FollowRequest::default()).await.map(drop),
        ];
        assert_eq!(refusals.map(|refusal| refusal.unwrap_err().code()), [Code::PermissionDenied; 7]);
        let misaddressed = as_role(Role::Voter).request_vote(VoteRequest::default()).await;
        assert_eq!(misaddressed.unwrap_err().code(), Code::NotFound);
    });
    dev.sidecars[0].get("/v1/tables/users?consistency=linearizable").ok();
}

#[test]
fn nothing_crosses_between_two_stores() {
    let dev = Dev::start(USERS, 1, 1);
    let own = dev.authority();
    let foreign = Authority::generate(new_store_id(), Lifetimes::DEFAULT).unwrap();
    let mut renamed = own.clone();
    let mut forged = foreign.clone();
    renamed.id = foreign.id.clone();
    forged.id = own.id.clone();
    let trusting =
        |issuer: &Authority| Credentials { authority: own.bundle(), ..issuer.issue(Role::Operator).unwrap() };
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        client(&dev, &own.id, trusting(&own)).status(Nothing {}).await.unwrap();
        let reused_address =
            client(&dev, &foreign.id, foreign.issue(Role::Operator).unwrap()).status(Nothing {}).await.unwrap_err();
        assert!(
            podtable_rpc::describe(&reused_address)
                .contains(&format!("did not prove to be a voter of store {}", foreign.id))
        );
        assert!(client(&dev, &own.id, trusting(&forged)).status(Nothing {}).await.is_err());
        assert!(client(&dev, &own.id, trusting(&renamed)).status(Nothing {}).await.is_err());
    });
    assert!(dev.member("voter-0").log().contains("refused a certificate that names another store"));
}

#[test]
fn a_voter_refuses_another_stores_disk() {
    let mut one = Dev::start(USERS, 1, 1);
    let other = Dev::start(USERS, 1, 1);
    let disk = one.member("voter-0").data_dir;
    one.stop(Signal::TERM);
    let mut voter = podtable();
    voter
        .args(["member", "voter", "--peer-port=0", "--data"])
        .arg(disk)
        .arg("--credentials")
        .arg(other.data().join("credentials/voter"));
    let complaint = String::from_utf8(voter.output().unwrap().stderr).unwrap();
    assert!(complaint.contains(&format!("belongs to store {}", one.authority().id)), "{complaint}");
}

#[test]
fn a_caller_without_a_certificate_is_refused() {
    let dev = Dev::start(USERS, 1, 1);
    podtable_rpc::install_crypto();
    let client = reqwest::blocking::Client::builder().no_proxy().tls_danger_accept_invalid_certs(true).build().unwrap();
    for member in dev.members() {
        assert!(client.post(format!("https://{}/podtable.peer.v1.Peer/Status", member.peer_address)).send().is_err());
        podtable_e2e::until_true("the receiver to say why", || member.log().contains("peer sent no certificates"));
    }
}

#[test]
fn a_release_that_is_two_protocols_away_is_refused() {
    let dev = Dev::start(USERS, 1, 1);
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let speaking = async |protocol: u64| {
            let authority = dev.authority();
            let mut request = tonic::Request::new(Nothing {});
            request.metadata_mut().insert(podtable_rpc::PROTOCOL_HEADER, protocol.into());
            client(&dev, &authority.id, authority.issue(Role::Operator).unwrap()).status(request).await
        };
        for near in 1..=3 {
            speaking(near).await.unwrap();
        }
        let refusal = speaking(4).await.unwrap_err();
        assert!(refusal.message().contains("speaks protocol 2 and the caller 4"), "{refusal}");
    });
}

#[test]
fn a_connection_ends_with_the_authority_that_vouched_for_it() {
    let dev = Dev::start(USERS, 1, 1);
    let old = dev.authority();
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let mut caller = runtime.block_on(async { client(&dev, &old.id, old.issue(Role::Operator).unwrap()) });
    runtime.block_on(caller.status(Nothing {})).unwrap();
    dev.unattended(|| {
        let renewed = Authority::generate(old.id.clone(), Lifetimes::DEFAULT).unwrap().issue(Role::Voter).unwrap();
        for (name, text) in renewed.files() {
            std::fs::write(dev.data().join("credentials/voter").join(name), text).unwrap();
        }
        podtable_e2e::until_true("the caller to be shut out", || runtime.block_on(caller.status(Nothing {})).is_err());
    });
}
