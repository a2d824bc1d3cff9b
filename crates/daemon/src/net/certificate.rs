//! This server's NTS certificate: whether it can be used, and for how much longer.

use std::mem::discriminant;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use der::asn1::{AnyRef, GeneralizedTime, UtcTime};
use der::{Decode, Reader, SliceReader, Tag, Tagged};
use rustls::pki_types::CertificateDer;
use rustls::server::NoServerSessionStorage;
use rustls::version::TLS13;
use rustls::{InconsistentKeys, ServerConfig};
use skytick_config::network;
use skytick_ntp::nts::exchange;
use skytick_os::raw_clock::raw_now;
use skytick_time::{Raw, Span, State, Timescale, UnixTime};

use super::algorithms::key_kind;
use super::files::{self, CredentialError};
use super::{Published, cryptography};
use crate::problem::ServiceProblem;

/// ACME clients renew when a third of the lifetime is left. With a sixth left, renewal has been failing for a while.
const WARNING_SHARE: i64 = 6;
const LONGEST_WARNING_S: i64 = 14 * 86_400;
const CHECK_EVERY: Duration = Duration::from_secs(5);
/// A problem that lasts is logged again after this.
const REMIND_AFTER: Span = Span::DAY;

/// The TLS side of the key exchange.
pub struct Identity {
    pub tls: Arc<ServerConfig>,
    /// None if its dates cannot be read.
    pub validity: Option<Validity>,
}

impl Identity {
    pub fn load(nts: &network::Nts) -> Result<Self, CredentialError> {
        let chain = files::load_certificates(&nts.certificate)?;
        let validity = Validity::of_chain(&chain);
        let private_key = files::load_private_key(&nts.key)?;
        let kind = key_kind(private_key.secret_der());
        let builder = ServerConfig::builder_with_provider(cryptography()).with_protocol_versions(&[&TLS13]);
        let built = builder.and_then(|it| it.with_no_client_auth().with_single_cert(chain, private_key));
        let mut tls = built.map_err(|cause| {
            let certificate = nts.certificate.clone();
            let key = nts.key.clone();
            match cause {
                rustls::Error::InconsistentKeys(InconsistentKeys::KeyMismatch) => {
                    CredentialError::KeyMismatch { certificate, key }
                }
                rustls::Error::InvalidCertificate(_) => CredentialError::MalformedCertificate(certificate),
                _ => CredentialError::UnsupportedKey { path: key, kind },
            }
        })?;
        tls.alpn_protocols = vec![exchange::ALPN.into()];
        // A client comes back after days, if at all.
        tls.session_storage = Arc::new(NoServerSessionStorage {});
        tls.send_tls13_tickets = 0;
        Ok(Self { tls: tls.into(), validity })
    }
}

/// In Unix seconds, since a certificate may last until the year 9999.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Validity {
    not_before_s: i64,
    not_after_s: i64,
    /// When it should have been renewed.
    overdue_s: i64,
}

impl Validity {
    /// When every certificate of the chain is valid.
    pub fn of_chain(chain: &[CertificateDer]) -> Option<Self> {
        chain.iter().filter_map(|certificate| Self::parse(certificate).ok()).reduce(|one, other| Self {
            not_before_s: one.not_before_s.max(other.not_before_s),
            not_after_s: one.not_after_s.min(other.not_after_s),
            overdue_s: one.overdue_s.min(other.overdue_s),
        })
    }

    /// RFC 5280, section 4.1.
    fn parse(certificate: &[u8]) -> der::Result<Self> {
        let signed_part = SliceReader::new(AnyRef::from_der(certificate)?.value())?.decode::<AnyRef>()?;
        let mut fields = SliceReader::new(signed_part.value())?;
        if fields.peek_tag()?.is_context_specific() {
            let _version: AnyRef = fields.decode()?;
        }
        let _serial_number: AnyRef = fields.decode()?;
        let _signature_algorithm: AnyRef = fields.decode()?;
        let _issuer: AnyRef = fields.decode()?;
        let mut times = SliceReader::new(fields.decode::<AnyRef>()?.value())?;
        // The parser knows no date before 1970, and such a start has passed anyway.
        let not_before_s = unix_seconds(times.decode()?).unwrap_or(0);
        Ok(Self::new(not_before_s, unix_seconds(times.decode()?)?))
    }

    fn new(not_before_s: i64, not_after_s: i64) -> Self {
        let warning_s = ((not_after_s - not_before_s) / WARNING_SHARE).clamp(0, LONGEST_WARNING_S);
        Self { not_before_s, not_after_s, overdue_s: not_after_s - warning_s }
    }

    /// While the time is not known, `now` is only a guess that is likely to be early.
    fn problem(self, now: UnixTime, is_time_known: bool) -> Option<ServiceProblem> {
        let from = UnixTime::from_secs(self.not_before_s);
        let at = UnixTime::from_secs(self.not_after_s);
        if now > at {
            Some(ServiceProblem::CertificateExpired { at })
        } else if is_time_known && now < from {
            Some(ServiceProblem::CertificateNotYetValid { from })
        } else if now > UnixTime::from_secs(self.overdue_s) {
            Some(ServiceProblem::CertificateExpiresSoon { at })
        } else {
            None
        }
    }
}

fn unix_seconds(time: AnyRef) -> der::Result<i64> {
    let since_1970 = match time.tag() {
        Tag::UtcTime => time.decode_as::<UtcTime>()?.to_unix_duration(),
        _ => time.decode_as::<GeneralizedTime>()?.to_unix_duration(),
    };
    Ok(since_1970.as_secs() as i64)
}

/// The identity in use, or what is wrong with its files.
pub struct Certificate(ArcSwap<Result<Identity, Arc<CredentialError>>>);

impl Certificate {
    pub fn load(nts: &network::Nts) -> Self {
        Self(ArcSwap::from_pointee(Identity::load(nts).map_err(Arc::new)))
    }

    pub fn replace(&self, identity: Identity) {
        self.0.store(Ok(identity).into());
    }

    pub fn tls(&self) -> Option<Arc<ServerConfig>> {
        Result::as_ref(&self.0.load()).ok().map(|identity| identity.tls.clone())
    }

    pub fn expiry_unix_time_s(&self) -> Option<i64> {
        Some(Result::as_ref(&self.0.load()).ok()?.validity?.not_after_s)
    }

    pub fn overdue_unix_time_s(&self) -> Option<i64> {
        Some(Result::as_ref(&self.0.load()).ok()?.validity?.overdue_s)
    }

    /// Judged by our own time, as the system clock may not be steered.
    pub fn problem(&self, timescale: &Timescale, now: Raw) -> Option<ServiceProblem> {
        let reading = timescale.read(now);
        match &**self.0.load() {
            Ok(identity) => identity.validity?.problem(reading.utc, reading.state != State::Acquiring),
            Err(fault) => Some(ServiceProblem::CertificateUnusable(fault.clone())),
        }
    }

    /// Logs its problems, and reads its files again for as long as they cannot be used. Runs until it is dropped.
    pub async fn watch(self: Arc<Self>, nts: network::Nts, timescale: Published) {
        let mut logged = None;
        loop {
            let now = raw_now();
            if let Some(problem) = self.problem(&timescale.load(), now) {
                let kind = discriminant(&problem);
                if logged.is_none_or(|(earlier, at)| earlier != kind || now - at >= REMIND_AFTER) {
                    tracing::warn!("{problem}");
                    logged = Some((kind, now));
                }
            } else {
                logged = None;
            }
            tokio::time::sleep(CHECK_EVERY).await;
            if self.tls().is_none() {
                self.load_again(nts.clone()).await;
            }
        }
    }

    async fn load_again(&self, nts: network::Nts) {
        let Ok(loaded) = tokio::task::spawn_blocking(move || Identity::load(&nts).map_err(Arc::new)).await
        else {
            return;
        };
        // A reload may have brought a good one meanwhile.
        if self.tls().is_some() {
            return;
        }
        if loaded.is_ok() {
            tracing::info!("the NTS certificate can now be used");
        }
        self.0.store(loaded.into());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const YEAR_2026: i64 = 1_767_225_600;
    const YEAR_2027: i64 = 1_798_761_600;

    fn certificate(years: std::ops::Range<i32>) -> CertificateDer<'static> {
        let mut params = rcgen::CertificateParams::new(["gps.lan".to_owned()]).unwrap();
        params.not_before = rcgen::date_time_ymd(years.start, 1, 1);
        params.not_after = rcgen::date_time_ymd(years.end, 1, 1);
        params.self_signed(&rcgen::KeyPair::generate().unwrap()).unwrap().into()
    }

    #[test]
    fn a_chain_is_valid_while_all_its_certificates_are() {
        let validity = |not_before_s, not_after_s| Some(Validity::new(not_before_s, not_after_s));
        // From 2050 on, a date has another encoding.
        assert_eq!(Validity::of_chain(&[certificate(1960..9999)]), validity(0, 253_370_764_800));
        let chain = [certificate(2026..2060), certificate(2020..2027)];
        assert_eq!(Validity::of_chain(&chain), validity(YEAR_2026, YEAR_2027));
        assert!((0..chain[0].len()).all(|cut| Validity::parse(&chain[0][..cut]).is_err()));
    }

    #[test]
    fn the_warning_begins_two_weeks_before_the_end() {
        use ServiceProblem::*;
        let validity = Validity::new(YEAR_2026, YEAR_2027);
        let on_day =
            |day: i64, is_known| validity.problem(UnixTime::from_secs(YEAR_2027 + day * 86_400), is_known);
        assert!(on_day(-14, true).is_none() && on_day(-400, false).is_none());
        assert!(matches!(on_day(-400, true), Some(CertificateNotYetValid { .. })));
        assert!(matches!(on_day(-13, true), Some(CertificateExpiresSoon { .. })));
        assert!(matches!(on_day(1, false), Some(CertificateExpired { .. })));
        let for_ever = Validity::new(YEAR_2026, 253_370_764_800);
        assert!(for_ever.problem(UnixTime::from_secs(YEAR_2027), true).is_none());
    }
}
