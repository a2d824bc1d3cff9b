//! This machine's addresses and the networks that it is attached to, kept current as they come and go.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::{ArcSwap, Guard};
use ipnet::IpNet;
use skytick_ntp::{AccessList, attached_networks};
use skytick_os::net::{attached_subnets, routes};
use tokio::runtime::Handle;

/// Shorter than the eight seconds of a client's first burst.
const REFRESH: Duration = Duration::from_secs(5);

/// Clones share the lists, which are refreshed for as long as any of them lives.
#[derive(Clone)]
pub struct Interfaces(Arc<Lists>);

#[derive(Default)]
struct Lists {
    subnets: ArcSwap<Vec<IpNet>>,
    networks: ArcSwap<Vec<IpNet>>,
}

impl Lists {
    fn refresh(&self) -> std::io::Result<()> {
        let subnets = attached_subnets()?;
        self.networks.store(attached_networks(&subnets, &routes()).into());
        self.subnets.store(subnets.into());
        Ok(())
    }
}

impl Interfaces {
    pub fn watch(runtime: &Handle) -> Self {
        let lists = Arc::new(Lists::default());
        if let Err(error) = lists.refresh() {
            tracing::warn!(
                "cannot list the network interfaces ({error}), so \"private\" lacks the attached subnets"
            );
        }
        let watched = Arc::downgrade(&lists);
        runtime.spawn(async move {
            loop {
                tokio::time::sleep(REFRESH).await;
                let Some(lists) = watched.upgrade() else { return };
                // After an error the last lists stay.
                let _ = lists.refresh();
            }
        });
        Self(lists)
    }

    /// Each has one of our own addresses as its address.
    pub fn subnets(&self) -> Guard<Arc<Vec<IpNet>>> {
        self.0.subnets.load()
    }

    /// Those subnets, and the other networks whose hosts are our neighbours.
    pub fn networks(&self) -> Guard<Arc<Vec<IpNet>>> {
        self.0.networks.load()
    }

    /// Whether `list` allows `address` now.
    pub fn admit(&self, list: &AccessList, address: IpAddr) -> bool {
        list.allows(address, &self.networks())
    }
}
