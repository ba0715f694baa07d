//! Whom one of Raft's calls is meant for.
//!
//! An address may pass to a new member, which must not be mistaken for the old one and asked for its vote. And a voter that
//! does not speak the store version must be sent nothing at all.

use podtable_model::StoreVersion;
use tonic::Request;

const HEADER: &str = "podtable-member";

pub struct Addressee {
    pub member: u64,
    pub store_version: StoreVersion,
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
            request.metadata_mut().insert(HEADER, value);
        }
        request
    }

    pub fn of<T>(request: &Request<T>) -> Option<Addressee> {
        let text = request.metadata().get(HEADER)?.to_str().ok()?;
        let (member, version) = text.split_once(';').unwrap_or((text, "1"));
        Some(Addressee { member: member.parse().ok()?, store_version: StoreVersion::from_wire(version.parse().ok()?) })
    }
}
