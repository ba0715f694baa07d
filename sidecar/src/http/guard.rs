//! Keeps web pages out. The API trusts whoever reaches loopback, and a browser on the same host would let any site do so.

use std::net::IpAddr;

use http::HeaderMap;
use http::header::{HOST, ORIGIN};
use http::uri::Authority;
use podtable_model::{Code, Result};

#[derive(Clone, Copy, PartialEq)]
pub enum Door {
    Loopback,
    /// No browser can reach it, and clients make up a host name for it.
    Socket,
}

impl Door {
    pub fn admit(self, headers: &HeaderMap) -> Result<()> {
        let host = headers.get(HOST).map(|host| host.as_bytes());
        if self == Door::Loopback && host.is_some_and(|host| !is_local(host)) {
            return Err(Code::Forbidden.because("the Host header must name localhost or a loopback address"));
        }
        match headers.get(ORIGIN) {
            Some(origin) if host.is_none() || origin.as_bytes().strip_prefix(b"http://") != host => {
                Err(Code::Forbidden.because("requests from another origin are refused"))
            }
            _ => Ok(()),
        }
    }
}

fn is_local(host: &[u8]) -> bool {
    Authority::try_from(host).is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost") || name.parse().is_ok_and(|address: IpAddr| address.is_loopback())
    })
}
