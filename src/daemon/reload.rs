//! Takes up a changed configuration at SIGHUP, without losing the lock. Either all of it is taken up, or none.

use std::path::PathBuf;
use std::sync::Arc;

use super::event_loop::Inbox;
use super::log::Log;
use super::monitor::Monitor;
use super::net::{self, CredentialError};
use super::settings::{load_config, log_likely_mistakes};
use crate::config::{Config, ConfigError};
use crate::engine::Event;

#[derive(Debug, thiserror::Error)]
enum ReloadError {
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error(transparent)]
    Credentials(#[from] CredentialError),
}

impl ReloadError {
    fn is_permission_denied(&self) -> bool {
        match self {
            Self::Config(error) => error.is_permission_denied(),
            Self::Credentials(error) => error.is_permission_denied(),
        }
    }
}

#[derive(Clone)]
pub struct Reloader {
    pub file: PathBuf,
    pub started_with: Arc<Config>,
    pub monitor: Arc<Monitor>,
    pub client: net::Client,
    pub inbox: Inbox,
}

impl Reloader {
    pub fn reload(&self) {
        match self.try_reload() {
            Ok(()) => {
                tracing::info!(
                    "reloaded the upstream servers, certificates, keys, log level, and the access lists of NTP and HTTP"
                )
            }
            Err(error) if error.is_permission_denied() => tracing::warn!(
                "not reloaded, so the old settings stay: {error}. The sandbox admits a new folder only at a restart"
            ),
            Err(error) => tracing::warn!("not reloaded, so the old settings stay: {error}"),
        }
    }

    fn try_reload(&self) -> Result<(), ReloadError> {
        let config = load_config(&self.file)?;
        net::check_source_files(&config)?;
        let keys = net::load_keys(&config)?;
        let trust = net::UpstreamTrust::load(&config.upstreams)?;
        // This is the last step that can fail, and then it changes nothing.
        self.monitor.reload(&config)?;
        self.client.set_trust(trust);
        self.inbox.post(Event::Keys(keys));
        self.inbox.post(Event::Upstreams(config.upstream_settings()));
        Log::set_level(config.log.level);

        log_likely_mistakes(&config);
        for setting in self.started_with.changes_needing_restart(&config) {
            tracing::warn!("the change to {setting} needs a restart: systemctl restart skytick");
        }
        Ok(())
    }
}
