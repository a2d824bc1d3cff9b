//! Reads the keys and certificates that a configuration names, to find their faults before they are needed.

use skytick_config::Config;

use super::certificate::Identity;
use super::files::{CredentialError, load_keys};
use super::trust::Roots;

/// Reads every one of them.
pub fn check_files(config: &Config) -> Result<(), CredentialError> {
    check_source_files(config)?;
    if let Some(nts) = &config.nts {
        Identity::load(nts)?;
    }
    Ok(())
}

/// Reads those that the daemon does not start without. Its own NTS certificate is not among them.
pub fn check_source_files(config: &Config) -> Result<(), CredentialError> {
    let keys = load_keys(config)?;
    for (id, user) in needed_keys(config) {
        if let Some(table) = &config.keys
            && keys.get(id).is_none()
        {
            return Err(CredentialError::MissingKey { path: table.file.clone(), id, user });
        }
    }
    for file in config.upstreams.iter().filter_map(|upstream| upstream.roots.as_deref()) {
        Roots::load(Some(file))?;
    }
    Ok(())
}

/// The id of each symmetric key that a setting names, and a name for that setting.
fn needed_keys(config: &Config) -> impl Iterator<Item = (u32, String)> {
    let upstreams = config.upstreams.iter().filter_map(|it| Some((it.key?, it.address.to_string())));
    let broadcasts = config.broadcasts.iter().filter_map(|it| Some((it.key?, "[[broadcast]]".into())));
    let group = config.group.iter().filter(|it| !it.members.is_empty()).map(|it| (it.key, "[group]".into()));
    upstreams.chain(broadcasts).chain(group)
}
