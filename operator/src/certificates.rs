//! A certificate authority of our own: one for each store, and one for the webhooks.
//!
//! Whatever is two thirds through its life is renewed. A new authority is only trusted at first, and signs once everyone has had
//! a ninth of a life to hear of it. The old one is trusted for another ninth.

use anyhow::{Context, Result};
use clap::Args;
use podtable_rpc::{Credentials, Role};
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair, KeyUsagePurpose,
};
use serde::{Deserialize, Serialize};
use time::{Duration, OffsetDateTime};

/// A new certificate must already be valid on a node whose clock is behind.
const BACKDATING: Duration = Duration::days(1);
const FILE: &str = "authority.json";

/// In seconds.
#[derive(Args, Clone, Copy, Deserialize, PartialEq, Serialize)]
pub struct Lifetimes {
    /// How long a member's or a webhook's certificate lasts.
    #[arg(long = "certificate-lifetime", env = "PODTABLE_CERTIFICATE_LIFETIME", value_name = "DURATION", default_value = "8760h", value_parser = seconds)]
    pub certificate: i64,
    /// How long a certificate authority lasts.
    #[arg(long = "authority-lifetime", env = "PODTABLE_AUTHORITY_LIFETIME", value_name = "DURATION", default_value = "87600h", value_parser = seconds)]
    pub authority: i64,
}

fn seconds(text: &str) -> Result<i64> {
    let seconds = podtable_model::parse_millis("a lifetime", text)? / 1_000;
    anyhow::ensure!(seconds >= 5, "a lifetime must be at least 5s");
    Ok(seconds.cast_signed())
}

impl Lifetimes {
    pub const DEFAULT: Lifetimes = Lifetimes { certificate: 8_760 * 3_600, authority: 87_600 * 3_600 };

    /// Often enough that no step is late.
    pub fn check_interval(&self) -> std::time::Duration {
        (Duration::seconds(self.certificate) / 9_u32).min(Duration::seconds(self.authority) / 36_u32).unsigned_abs()
    }
}

/// Both are PEM.
#[derive(Clone, Deserialize, PartialEq, Serialize)]
struct Signer {
    certificate: String,
    key: String,
}

#[derive(Clone, Deserialize, PartialEq, Serialize)]
pub struct Authority {
    /// The store's id, or for the webhooks the Service's name.
    pub id: String,
    lifetimes: Lifetimes,
    signer: Signer,
    next: Option<Signer>,
    former: Option<String>,
}

pub fn new_store_id() -> String {
    format!("{:032x}", rand::random::<u128>())
}

fn parameters(
    common_name: &str,
    names: Vec<String>,
    now: OffsetDateTime,
    end: OffsetDateTime,
) -> Result<CertificateParams> {
    let mut parameters = CertificateParams::new(names)?;
    parameters.distinguished_name.push(DnType::CommonName, common_name);
    parameters.not_before = now - BACKDATING;
    parameters.not_after = end;
    Ok(parameters)
}

/// When it was issued, and when it expires.
fn dates(certificate: &str) -> Option<(OffsetDateTime, OffsetDateTime)> {
    let (_, pem) = x509_parser::pem::parse_x509_pem(certificate.as_bytes()).ok()?;
    let validity = pem.parse_x509().ok()?.validity().clone();
    Some((validity.not_before.to_datetime() + BACKDATING, validity.not_after.to_datetime()))
}

/// How much of its life is over. One that was issued for longer than `most` seconds counts as lasting that long.
fn spent(certificate: &str, most: i64, now: OffsetDateTime) -> f64 {
    let share = |(issued, end): (OffsetDateTime, OffsetDateTime)| {
        (now - issued) / (end - issued).clamp(Duration::SECOND, Duration::seconds(most))
    };
    dates(certificate).map_or(f64::INFINITY, share)
}

impl Signer {
    fn generate(key: KeyPair, lifetimes: Lifetimes, now: OffsetDateTime) -> Result<Signer> {
        let name = format!("podtable authority {:08x}", rand::random::<u32>());
        let mut parameters = parameters(&name, Vec::new(), now, now + Duration::seconds(lifetimes.authority))?;
        parameters.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        parameters.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        Ok(Signer { certificate: parameters.self_signed(&key)?.pem(), key: key.serialize_pem() })
    }

    fn has_expired(&self, now: OffsetDateTime) -> bool {
        dates(&self.certificate).is_none_or(|(_, end)| end <= now)
    }
}

impl Authority {
    pub fn generate(id: String, lifetimes: Lifetimes) -> Result<Authority> {
        Authority::with_key(id, KeyPair::generate()?, lifetimes)
    }

    /// Members get keys of the same kind.
    pub fn with_key(id: String, key: KeyPair, lifetimes: Lifetimes) -> Result<Authority> {
        Ok(Authority {
            id,
            lifetimes,
            signer: Signer::generate(key, lifetimes, OffsetDateTime::now_utc())?,
            next: None,
            former: None,
        })
    }

    /// The name and contents of the file, or of a Secret's entry, that holds this authority. It is one, so that it changes at once.
    pub fn file(&self) -> (&'static str, String) {
        (FILE, serde_json::json!(self).to_string())
    }

    pub fn from_file(read: impl FnOnce(&'static str) -> Result<String>) -> Result<Authority> {
        // The parser's message could quote a key.
        serde_json::from_str(&read(FILE)?).ok().with_context(|| format!("{FILE} is damaged"))
    }

    /// The certificates that are to be trusted, the signer's first.
    pub fn bundle(&self) -> String {
        let others = self.next.iter().map(|next| &next.certificate).chain(&self.former);
        others.fold(self.signer.certificate.clone(), |bundle, other| bundle + other)
    }

    /// What it should be at `now`, if that is something else. It must be saved before it is used.
    pub fn renewed(&self, lifetimes: Lifetimes, now: OffsetDateTime) -> Result<Option<Authority>> {
        // When the lifetime is raised, the next signer must still take over before the present one expires.
        let own_life = dates(&self.signer.certificate).map_or(1, |(issued, end)| (end - issued).whole_seconds().max(1));
        let spent = |signer: &Signer| spent(&signer.certificate, lifetimes.authority.min(own_life), now);
        let mut new = Authority { lifetimes, ..self.clone() };
        new.next.take_if(|next| next.has_expired(now));
        if new.next.is_none() && spent(&new.signer) >= 2.0 / 3.0 {
            new.next = Some(Signer::generate(KeyPair::generate()?, lifetimes, now)?);
        }
        if let Some(next) = new.next.take_if(|next| spent(next) >= 1.0 / 9.0 || self.signer.has_expired(now)) {
            new.former = Some(std::mem::replace(&mut new.signer, next).certificate);
        } else if spent(&new.signer) >= 2.0 / 9.0 {
            new.former = None;
        }
        Ok(Some(new).filter(|new| new != self))
    }

    pub fn issue(&self, role: Role) -> Result<Credentials> {
        self.issue_for(role.certified_name(&self.id), OffsetDateTime::now_utc())
    }

    pub fn issue_for(&self, dns_name: String, now: OffsetDateTime) -> Result<Credentials> {
        let (_, own_end) = dates(&self.signer.certificate).context("the authority's certificate is damaged")?;
        let end = own_end.min(now + Duration::seconds(self.lifetimes.certificate));
        let own_key = KeyPair::from_pem(&self.signer.key)?;
        let key = KeyPair::generate_for(own_key.algorithm())?;
        let mut parameters = parameters("podtable", vec![dns_name], now, end)?;
        parameters.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        let issuer = Issuer::from_ca_cert_pem(&self.signer.certificate, own_key)?;
        Ok(Credentials {
            store_id: self.id.clone(),
            authority: self.bundle(),
            certificate: parameters.signed_by(&key, &issuer)?.pem(),
            key: key.serialize_pem(),
        })
    }

    /// Whether `credentials` trust what this authority does, and are young enough at `now` to be left alone.
    pub fn vouches_for(&self, credentials: &Credentials, now: OffsetDateTime) -> bool {
        credentials.authority == self.bundle()
            && spent(&credentials.certificate, self.lifetimes.certificate, now) < 2.0 / 3.0
    }
}

pub fn expiry(credentials: &Credentials) -> Option<OffsetDateTime> {
    dates(&credentials.certificate).map(|(_, end)| end)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn authority() -> Authority {
        Authority::generate(new_store_id(), Lifetimes::DEFAULT).unwrap()
    }

    #[test]
    fn credentials_are_renewed_when_old_or_foreign() {
        let authority = authority();
        let now = OffsetDateTime::now_utc();
        let credentials = authority.issue(Role::Reader).unwrap();
        assert!(credentials.is_for(Role::Reader) && !credentials.is_for(Role::Sidecar));
        assert!(authority.vouches_for(&credentials, now + Duration::days(200)));
        assert!(!authority.vouches_for(&credentials, now + Duration::days(300)));
        assert!(!Authority { id: authority.id.clone(), ..self::authority() }.vouches_for(&credentials, now));
    }

    #[test]
    fn members_that_are_most_of_a_year_apart_always_trust_each_other() {
        let mut history = vec![authority()];
        for month in 1..360 {
            let last = history[month - 1].clone();
            let now = OffsetDateTime::now_utc() + Duration::days(30 * month as i64);
            let new = last.renewed(Lifetimes::DEFAULT, now).unwrap().unwrap_or(last);
            assert!(!new.signer.has_expired(now + Duration::days(365)));
            for old in history.iter().rev().take(11) {
                assert!(
                    old.bundle().contains(&new.signer.certificate) && new.bundle().contains(&old.signer.certificate)
                );
            }
            history.push(new);
        }
        assert!(!history[120].bundle().contains(&history[0].signer.certificate));
        history.dedup_by_key(|authority| authority.signer.key.clone());
        assert_eq!(history.len(), 5);
    }

    #[test]
    fn raising_the_lifetime_does_not_let_the_signer_expire() {
        let brief = Lifetimes { authority: 36 * 3_600, ..Lifetimes::DEFAULT };
        let mut authority = Authority::generate(new_store_id(), brief).unwrap();
        let began = OffsetDateTime::now_utc();
        for now in (0..48).map(|hour| began + Duration::hours(hour)) {
            assert!(!authority.signer.has_expired(now + Duration::hours(2)));
            authority = authority.renewed(Lifetimes::DEFAULT, now).unwrap().unwrap_or(authority);
        }
    }

    #[test]
    fn an_authority_that_has_expired_is_replaced_at_once() {
        let later = OffsetDateTime::now_utc() + Duration::days(20_000);
        assert!(!authority().renewed(Lifetimes::DEFAULT, later).unwrap().unwrap().signer.has_expired(later));
    }
}
