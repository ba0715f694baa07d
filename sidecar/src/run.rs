//! Starts a member's parts, and stops them in an order that fails no request.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use anyhow::{Context, Result};
use futures::future::{LocalBoxFuture, OptionFuture};
use podtable_cluster::{Follower, FollowerConfig, Opened, Voter, VoterConfig};
use podtable_environment::Environment;
use podtable_rpc::{accept_tcp, accept_unix, serve_http};
use tokio_util::sync::CancellationToken;

use crate::http::{Api, Door};
use crate::memory::Memory;
use crate::probes::{self, Member};
use crate::redis::Doorkeeper;
use crate::settings::Settings;
use crate::sockets::{bind, bind_socket};
use crate::telemetry::{TRAFFIC, Tracing};
use crate::{MemberOptions, SidecarOptions, VoterOptions, labels, projected};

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
    let host = match options.member.host {
        host if !options.all_addresses => host,
        IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    let listener = bind(&environment, (host, options.peer_port).into()).await?;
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
    let first_settings = options.settings.as_deref().map(Settings::read).transpose()?.unwrap_or_default();
    let peers =
        OptionFuture::from(options.peer_port.map(|port| bind(&environment, (options.member.host, port).into())))
            .await
            .transpose()?;
    let follower = Follower::open(FollowerConfig {
        member: options.member.config(&environment),
        seeds: options.voters,
        labels: labels.clone(),
        pins: options.schema,
        requests: || TRAFFIC.requests(),
        mapped_folder: options.mapped_folder.map(std::path::absolute).transpose()?,
        address: peers.as_ref().map(|listener| listener.address),
    })?;
    follower.require(first_settings.prerequisites());
    let (new_settings, settings) = tokio::sync::watch::channel(first_settings.clone());
    let reconfigure = |new: Settings| {
        follower.require(new.prerequisites());
        new_settings.send_replace(new);
    };
    let relabel = |labels| follower.relabel(labels);
    let relabelling = options.labels.as_deref().map(|file| projected::follow(file, labels::read, labels, relabel));
    let reconfiguring =
        options.settings.as_deref().map(|file| projected::follow(file, Settings::read, first_settings, reconfigure));

    let tracing = Tracing::start(options.spans, &options.member.name, settings.clone(), &environment).await?;
    let memory = Memory::new(follower.clone());
    let api = Api::new(follower.clone(), memory.clone(), options.namespace, tracing.spans(), stop.clone())?;
    let loopback = if options.only_socket { None } else { Some(bind(&environment, options.listen).await?) };
    let loopback = loopback.map(|listener| api.serve(Door::Loopback, accept_tcp(listener)));
    let socket = options.socket.as_deref().map(bind_socket).transpose()?;
    let socket = socket.map(|socket| api.serve(Door::Socket, accept_unix(socket)));
    let redis = Doorkeeper {
        follower: follower.clone(),
        memory,
        table: options.redis_table,
        address: options.redis_listen,
        socket: options.redis_socket,
    };
    let serving = async {
        let doors = async { Ok(tokio::join!(OptionFuture::from(loopback), OptionFuture::from(socket))) };
        let probes = serve_probes(&options.member, &environment, Member::Sidecar(follower.clone()), &stop);
        tokio::try_join!(redis.run(settings, &stop), probes, doors)?;
        tokio::join!(follower.leave(), tracing.stop()).0
    };
    // The follower runs until the requests in flight are answered, and the outbox is dealt with.
    let running = follower.clone();
    tokio::select! {
        failed = tokio::spawn(async move { running.run(peers).await }) => failed?,
        served = serving => served,
        () = tracing.follow_settings() => Ok(()),
        Some(()) = OptionFuture::from(relabelling) => Ok(()),
        Some(()) = OptionFuture::from(reconfiguring) => Ok(()),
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
