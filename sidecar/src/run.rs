//! Starts a member's parts, and stops them in an order that fails no request.

use std::fs::Permissions;
use std::net::SocketAddr;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};

use std::path::Path;

use anyhow::{Context, Result};
use futures::future::{LocalBoxFuture, OptionFuture};
use podtable_cluster::{Follower, FollowerConfig, Opened, Voter, VoterConfig};
use podtable_environment::{Environment, Listener};
use podtable_rpc::{accept_tcp, accept_unix, serve_http};
use tokio::net::UnixListener;
use tokio_util::sync::CancellationToken;

use crate::http::{Api, Door};
use crate::memory::Memory;
use crate::probes::{self, Member};
use crate::redis::FrontDoor;
use crate::telemetry::Spans;
use crate::{MemberOptions, SidecarOptions, VoterOptions, labels};

const PROBE_CONNECTIONS: usize = 64;

/// Boxed, so that it is compiled here, and not as a part of its caller.
pub fn run_voter(
    options: VoterOptions,
    environment: Environment,
    stop: CancellationToken,
) -> LocalBoxFuture<'static, Result<()>> {
    Box::pin(voter(options, environment, stop))
}

pub fn run_sidecar(
    options: SidecarOptions,
    environment: Environment,
    stop: CancellationToken,
) -> LocalBoxFuture<'static, Result<()>> {
    Box::pin(sidecar(options, environment, stop))
}

async fn voter(options: VoterOptions, environment: Environment, stop: CancellationToken) -> Result<()> {
    watch_stdin(&options.member, &stop);
    let config = VoterConfig {
        member: options.member.config(&environment),
        history_bytes: options.history_bytes,
        disk_reserve_bytes: options.disk_reserve,
    };
    let opened = Voter::open(config).await?;
    let listener = bind(&environment, (options.member.host, options.peer_port).into()).await?;
    let start_again = || environment.process.start_again().context("cannot start again");
    let voter = match opened {
        Opened::Sound(voter) => voter,
        Opened::Damaged(quarantine) => {
            return tokio::select! {
                ended = quarantine.run(listener) => ended.and_then(|()| start_again()),
                stopped = serve_probes(&options.member, &environment, Member::Damaged, &stop) => stopped,
            };
        }
    };
    let leaving = async {
        serve_probes(&options.member, &environment, Member::Voter(voter.clone()), &stop).await?;
        voter.step_aside().await;
        Ok(())
    };
    let running = voter.clone();
    tokio::select! {
        ended = tokio::spawn(async move { running.run(listener).await }) => {
            ended??;
            voter.step_aside().await;
            if stop.is_cancelled() { Ok(()) } else { start_again() }
        }
        left = leaving => left.and(voter.close().await),
    }
}

async fn sidecar(options: SidecarOptions, environment: Environment, stop: CancellationToken) -> Result<()> {
    watch_stdin(&options.member, &stop);
    let labels = options.labels.as_deref().map(labels::read).transpose()?.unwrap_or_default();
    let peers =
        OptionFuture::from(options.peer_port.map(|port| bind(&environment, (options.member.host, port).into())))
            .await
            .transpose()?;
    let follower = Follower::open(FollowerConfig {
        member: options.member.config(&environment),
        seeds: options.voters,
        labels: labels.clone(),
        pins: options.schema,
        mapped_folder: options.mapped_folder.map(std::path::absolute).transpose()?,
        address: peers.as_ref().map(|listener| listener.address),
    })?;
    let relabelling =
        OptionFuture::from(options.labels.as_deref().map(|file| labels::keep_current(file, labels, &follower)));
    let spans =
        Spans::start(options.spans, options.member.name.clone(), &environment).await.context("cannot set spans up")?;
    let memory = Memory::new(follower.clone());
    let api = Api::new(follower.clone(), memory.clone(), options.namespace, spans.clone(), stop.clone())?;
    let loopback = api.serve(Door::Loopback, accept_tcp(bind(&environment, options.listen).await?));
    let socket = options.socket.as_deref().map(bind_socket).transpose()?;
    let socket = socket.map(|socket| api.serve(Door::Socket, accept_unix(socket)));
    let mut redis_loopback = OptionFuture::default();
    let mut redis_socket = OptionFuture::default();
    if let Some(door) = options.redis_table.map(|table| FrontDoor::new(follower.clone(), memory, table)) {
        let socket = options.redis_socket.as_deref().map(bind_socket).transpose()?;
        redis_socket = socket.map(|socket| door.clone().serve(accept_unix(socket), stop.clone())).into();
        redis_loopback =
            Some(door.serve(accept_tcp(bind(&environment, options.redis_listen).await?), stop.clone())).into();
    }
    let serving = async {
        let doors = async { Ok(tokio::join!(loopback, OptionFuture::from(socket), redis_loopback, redis_socket)) };
        let probes = serve_probes(&options.member, &environment, Member::Sidecar(follower.clone()), &stop);
        tokio::try_join!(probes, doors)?;
        tokio::join!(follower.leave(), OptionFuture::from(spans.map(|spans| spans.stop(&environment)))).0
    };
    // The follower runs until the requests in flight are answered, and the outbox is dealt with.
    let running = follower.clone();
    tokio::select! {
        failed = tokio::spawn(async move { running.run(peers).await }) => failed?,
        served = serving => served,
        Some(()) = relabelling => Ok(()),
    }
}

/// Returns at `stop`.
async fn serve_probes(
    options: &MemberOptions,
    environment: &Environment,
    member: Member,
    stop: &CancellationToken,
) -> Result<()> {
    match options.probe_port.map(|port| SocketAddr::new(options.host, port)) {
        Some(address) => {
            serve_http(
                accept_tcp(bind(environment, address).await?),
                PROBE_CONNECTIONS,
                warp::service(probes::filter(member)),
                stop.clone(),
            )
            .await
        }
        None => stop.cancelled().await,
    }
    Ok(())
}

async fn bind(environment: &Environment, address: SocketAddr) -> Result<Listener> {
    environment.network.listen(address).await.with_context(|| format!("cannot listen on {address}"))
}

fn bind_socket(path: &Path) -> Result<UnixListener> {
    if path.symlink_metadata().is_ok_and(|left_over| left_over.file_type().is_socket()) {
        std::fs::remove_file(path)?;
    }
    let listener = UnixListener::bind(path).with_context(|| format!("cannot listen on {}", path.display()))?;
    // The app may run as any user. Only its pod mounts the folder.
    std::fs::set_permissions(path, Permissions::from_mode(0o666))?;
    Ok(listener)
}

#[expect(clippy::disallowed_methods, reason = "it ends the member, and takes no other part")]
fn watch_stdin(options: &MemberOptions, stop: &CancellationToken) {
    if options.stop_with_stdin {
        let stop = stop.clone();
        std::thread::spawn(move || {
            std::io::copy(&mut std::io::stdin(), &mut std::io::sink()).ok();
            stop.cancel();
        });
    }
}
