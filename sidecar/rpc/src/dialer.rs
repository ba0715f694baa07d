//! Connections to other members: one of each protocol for each address, made when first used and again when broken.

use std::collections::BTreeMap;
use std::error::Error;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use futures::FutureExt;
use futures::future::{BoxFuture, Shared};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use podtable_environment::{Environment, Instant, Network, Socket};
use podtable_model::StoreVersion;
use rustls::pki_types::ServerName;

use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tonic::metadata::MetadataMap;
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Channel, Endpoint};
use tonic::{Request, Status};

use crate::data_path::DataPath;
use crate::framed::{self, Call, Connection};
use crate::vetted::{Peer, Vetted};
use crate::wire::Opening;
use crate::wire::peer_client::PeerClient;
use crate::{
    CONNECTION_WINDOW_BYTES, CredentialSource, EPOCH_HEADER, MESSAGE_BYTES, PING_INTERVAL, PROTOCOL, PROTOCOL_HEADER,
    Role, STREAM_WINDOW_BYTES,
};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// Pods' addresses come and go, so the cache starts over at this size.
const CACHED_ADDRESSES: usize = 256;
/// A voter that speaks only gRPC is asked again after this long, since it may have been upgraded.
const GRPC_ONLY_FOR: Duration = Duration::from_secs(10);

pub type Client = PeerClient<InterceptedService<Channel, Headers>>;

/// The sender's epoch, which it tells in every call.
#[derive(Clone, Default)]
pub struct Epoch {
    own: Arc<AtomicU64>,
    highest_heard: Arc<AtomicU64>,
}

pub(crate) fn number_in(metadata: &MetadataMap, header: &str) -> u64 {
    metadata.get(header).and_then(|number| number.to_str().ok()?.parse().ok()).unwrap_or(0)
}

impl Epoch {
    pub fn get(&self) -> u64 {
        self.own.load(Ordering::SeqCst)
    }

    pub fn set(&self, epoch: u64) {
        self.own.store(epoch, Ordering::SeqCst);
    }

    pub fn hear(&self, epoch: u64) {
        self.highest_heard.fetch_max(epoch, Ordering::SeqCst);
    }

    /// A later epoch that is known to have begun.
    pub fn superseded_by(&self) -> Option<u64> {
        Some(self.highest_heard.load(Ordering::SeqCst)).filter(|heard| *heard > self.get())
    }

    pub fn tell_in(&self, mut refusal: Status) -> Status {
        refusal.metadata_mut().insert(EPOCH_HEADER, self.get().into());
        refusal
    }

    pub fn hear_from(&self, refusal: &Status) {
        self.hear(number_in(refusal.metadata(), EPOCH_HEADER));
    }
}

/// What every call says of its sender.
#[derive(Clone)]
pub struct Headers {
    epoch: Epoch,
    protocol: u64,
}

impl Interceptor for Headers {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        request.metadata_mut().insert(EPOCH_HEADER, self.epoch.get().into());
        if !request.metadata().contains_key(PROTOCOL_HEADER) {
            request.metadata_mut().insert(PROTOCOL_HEADER, self.protocol.into());
        }
        Ok(request)
    }
}

#[derive(Clone)]
pub struct Dialer {
    route: Arc<Route>,
    clients: Arc<Mutex<BTreeMap<(String, Role), Client>>>,
    framed: Arc<Mutex<BTreeMap<String, Dialling>>>,
    pub epoch: Epoch,
    protocol: u64,
}

/// All who want the connection meanwhile wait for the same attempt.
type Dialling = Shared<BoxFuture<'static, Result<Dialled, Status>>>;

#[derive(Clone)]
enum Dialled {
    Framed(Connection),
    GrpcOnly { since: Instant },
}

#[derive(Clone)]
struct Route {
    store_id: String,
    credentials: CredentialSource,
    hosts: BTreeMap<String, SocketAddr>,
    source: Option<IpAddr>,
    network: Arc<dyn Network>,
}

impl Dialer {
    /// `hosts` gives the addresses that are not to be looked up in DNS.
    pub fn new(store_id: String, credentials: CredentialSource, hosts: BTreeMap<String, SocketAddr>) -> Dialer {
        let route =
            Arc::new(Route { store_id, credentials, hosts, source: None, network: Environment::system().network });
        Dialer { route, clients: Arc::default(), framed: Arc::default(), epoch: Epoch::default(), protocol: PROTOCOL }
    }

    /// Members that share a machine each call from their own loopback address, so that a packet filter can part them.
    pub fn at_host(self, host: IpAddr) -> Dialer {
        Dialer {
            route: Arc::new(Route { source: host.is_loopback().then_some(host), ..Route::clone(&self.route) }),
            ..self
        }
    }

    /// In place of the real one.
    pub fn over(self, network: Arc<dyn Network>) -> Dialer {
        Dialer { route: Arc::new(Route { network, ..Route::clone(&self.route) }), ..self }
    }

    /// As a member of an earlier release would call, if `version` is an earlier one.
    pub fn speaking(self, version: StoreVersion) -> Dialer {
        Dialer { protocol: version.number().into(), ..self }
    }

    /// With connections of its own, which close when it is dropped.
    pub fn apart(&self) -> Dialer {
        Dialer { clients: Arc::default(), framed: Arc::default(), ..self.clone() }
    }

    pub fn client(&self, voter: &str) -> Client {
        self.client_of(Role::Voter, voter)
    }

    pub fn client_of(&self, role: Role, address: &str) -> Client {
        let mut clients = self.clients.lock();
        let key = (address.to_owned(), role);
        if let Some(client) = clients.get(&key) {
            return client.clone();
        }
        if clients.len() >= CACHED_ADDRESSES {
            clients.clear();
        }
        let target = self.route.target(address);
        let route = self.route.clone();
        let connector = tower::service_fn(move |_| {
            connect(target.clone(), role, route.clone(), false)
                .map(|connected| connected.map(|(stream, _)| TokioIo::new(stream)))
        });
        // The connector decides where to go and speaks TLS, so this URL is never looked up.
        let channel = Endpoint::from_static("http://voter")
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(2 * PING_INTERVAL)
            .keep_alive_while_idle(true)
            .initial_stream_window_size(STREAM_WINDOW_BYTES)
            .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
            .connect_with_connector_lazy(connector);
        let headers = Headers { epoch: self.epoch.clone(), protocol: self.protocol };
        let client = PeerClient::with_interceptor(channel, headers).max_decoding_message_size(MESSAGE_BYTES);
        clients.insert(key, client.clone());
        client
    }

    pub fn data_path<'a>(&'a self, voter: &'a str) -> DataPath<'a> {
        DataPath { dialer: self, voter }
    }

    /// A call on the framed stream, or `None` if one of the two ends speaks only gRPC.
    pub(crate) async fn open(&self, voter: &str, opening: Opening) -> Result<Option<Call>, Status> {
        if self.protocol < PROTOCOL {
            return Ok(None);
        }
        let opening = || Opening { protocol: self.protocol, epoch: self.epoch.get(), ..opening };
        let dialling = {
            let mut framed = self.framed.lock();
            let known = framed.get(voter);
            match known.map(Shared::peek) {
                Some(Some(Ok(Dialled::Framed(connection)))) if let Some(call) = connection.open(&opening()) => {
                    return Ok(Some(call));
                }
                Some(Some(Ok(Dialled::GrpcOnly { since }))) if since.elapsed() < GRPC_ONLY_FOR => return Ok(None),
                Some(None) if let Some(under_way) = known => under_way.clone(),
                _ => {
                    if framed.len() >= CACHED_ADDRESSES {
                        framed.clear();
                    }
                    let dialling = dial(self.route.target(voter), self.route.clone()).boxed().shared();
                    framed.insert(voter.to_owned(), dialling.clone());
                    // It goes on if this caller gives up, as a heartbeat soon does.
                    tokio::spawn(dialling.clone().map(drop));
                    dialling
                }
            }
        };
        match dialling.await? {
            Dialled::Framed(connection) => {
                connection.open(&opening()).map(Some).ok_or_else(|| not_connected("the connection has ended at once"))
            }
            Dialled::GrpcOnly { .. } => Ok(None),
        }
    }

    pub(crate) fn forget_grpc_only(&self, voter: &str) {
        let mut framed = self.framed.lock();
        if matches!(framed.get(voter).and_then(Shared::peek), Some(Ok(Dialled::GrpcOnly { .. }))) {
            framed.remove(voter);
        }
    }

    /// Every address behind a name, such as the voters' headless Service.
    pub async fn addresses(&self, name: &str) -> Vec<String> {
        if self.route.hosts.contains_key(name) {
            return vec![name.to_owned()];
        }
        match tokio::time::timeout(CONNECT_TIMEOUT, self.route.network.resolve(name)).await {
            Ok(Ok(addresses)) => addresses.iter().map(SocketAddr::to_string).collect(),
            _ => Vec::new(),
        }
    }
}

impl Route {
    fn target(&self, address: &str) -> String {
        self.hosts.get(address).map_or_else(|| address.to_owned(), SocketAddr::to_string)
    }
}

fn not_connected(cause: impl Into<Box<dyn Error + Send + Sync>>) -> Status {
    Status::from_error(Box::new(tonic::ConnectError(cause.into())))
}

async fn dial(target: String, route: Arc<Route>) -> Result<Dialled, Status> {
    let connected = tokio::time::timeout(CONNECT_TIMEOUT, connect(target, Role::Voter, route, true)).await;
    match connected.map_err(|_| not_connected("connecting has timed out"))?.map_err(not_connected)? {
        (stream, true) => Ok(Dialled::Framed(Connection::start(Box::new(stream)))),
        (_, false) => Ok(Dialled::GrpcOnly { since: Instant::now() }),
    }
}

/// With whether the other end has chosen the framed stream.
async fn connect(
    target: String,
    role: Role,
    route: Arc<Route>,
    offers_frames: bool,
) -> Result<(Vetted<TlsStream<Socket>>, bool), Box<dyn Error + Send + Sync>> {
    let Route { store_id, credentials, source, network, .. } = &*route;
    let connector = TlsConnector::from(Arc::new(credentials.load()?.client_config(offers_frames)?));
    let socket = network.connect(&target, *source).await?;
    match connector.connect(ServerName::try_from(role.certified_name(store_id))?, socket).await {
        Ok(stream) => {
            let peer = Peer::of(stream.get_ref().1, store_id).ok_or("its certificate names no role")?;
            let is_framed = stream.get_ref().1.alpn_protocol() == Some(framed::PROTOCOL_NAME);
            Ok((Vetted::new(stream, peer, credentials.clone()), is_framed))
        }
        Err(error) => {
            Err(format!("{target} did not prove to be a {} of store {store_id}: {error}", role.name()).into())
        }
    }
}

fn causes(status: &Status) -> impl Iterator<Item = &(dyn Error + 'static)> {
    std::iter::successors(status.source(), |&error| error.source())
}

/// Whether the call failed for want of a connection, so that the voter cannot have acted on it.
pub fn never_arrived(status: &Status) -> bool {
    causes(status).any(|error| error.is::<tonic::ConnectError>())
}

/// The innermost cause, which is the one that tells a person something.
pub fn describe(status: &Status) -> String {
    if status.code() == tonic::Code::Unimplemented {
        return "it does not take this call: it is damaged, or of an older release".into();
    }
    causes(status).last().map_or_else(|| status.message().to_owned(), ToString::to_string)
}
