//! Who has made a call, and what it says of itself. gRPC has that in headers, and the framed stream in a call's opening.

use podtable_model::StoreVersion;
use tonic::{Request, Status};

use crate::dialer::number_in;
use crate::wire::Opening;
use crate::{EPOCH_HEADER, PROTOCOL, PROTOCOL_HEADER, Role};

const ADDRESSEE_HEADER: &str = "podtable-member";

#[derive(Clone, Copy)]
pub struct Caller {
    /// From the certificate that the connection was made with.
    role: Option<Role>,
    protocol: u64,
    pub epoch: u64,
    pub addressee: Option<Addressee>,
}

/// Whom one of Raft's calls is meant for.
///
/// An address may pass to a new member, which must not be mistaken for the old one and asked for its vote. And a voter that
/// does not speak the store version must be sent nothing at all.
#[derive(Clone, Copy)]
pub struct Addressee {
    pub member: u64,
    pub store_version: StoreVersion,
}

impl Caller {
    pub fn of<T>(request: &Request<T>) -> Caller {
        Caller {
            role: request.extensions().get().copied(),
            protocol: number_in(request.metadata(), PROTOCOL_HEADER),
            epoch: number_in(request.metadata(), EPOCH_HEADER),
            addressee: Addressee::of(request),
        }
    }

    pub(crate) fn of_opening(role: Role, opening: &Opening) -> Caller {
        let store_version = StoreVersion::from_wire(opening.store_version);
        let addressee = opening.member.map(|member| Addressee { member, store_version });
        Caller { role: Some(role), protocol: opening.protocol, epoch: opening.epoch, addressee }
    }

    /// Whether the caller is of the first release, whose sidecars are told some things in their own terms.
    pub fn is_first_release(&self) -> bool {
        self.protocol <= 1
    }

    /// The caller's role, if it is one of `allowed`.
    pub fn require(&self, allowed: &[Role]) -> Result<Role, Status> {
        let theirs = self.protocol;
        if theirs.abs_diff(PROTOCOL) > 1 {
            let mut refusal = Status::failed_precondition(format!(
                "this member speaks protocol {PROTOCOL} and the caller {theirs}, which are too far apart; upgrade one release at a time"
            ));
            refusal.metadata_mut().insert(PROTOCOL_HEADER, PROTOCOL.into());
            return Err(refusal);
        }
        match self.role {
            Some(role) if allowed.contains(&role) => Ok(role),
            Some(role) => Err(Status::permission_denied(format!("the role {} may not do this", role.name()))),
            None => Err(Status::unauthenticated("the connection has no role")),
        }
    }
}

impl Addressee {
    pub fn on<T>(&self, message: T) -> Request<T> {
        let Addressee { member, store_version } = self;
        // The first release reads an id alone, and refuses anything more as meant for another member.
        let text = if *store_version == StoreVersion::FIRST {
            member.to_string()
        } else {
            format!("{member};{store_version}")
        };
        let mut request = Request::new(message);
        if let Ok(value) = text.parse() {
            request.metadata_mut().insert(ADDRESSEE_HEADER, value);
        }
        request
    }

    fn of<T>(request: &Request<T>) -> Option<Addressee> {
        let text = request.metadata().get(ADDRESSEE_HEADER)?.to_str().ok()?;
        let (member, version) = text.split_once(';').unwrap_or((text, "1"));
        Some(Addressee { member: member.parse().ok()?, store_version: StoreVersion::from_wire(version.parse().ok()?) })
    }
}
