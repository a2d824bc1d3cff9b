//! Serves chrony's monitoring protocol.

use std::sync::Arc;
use std::time::Duration;

use skytick_compat::chrony::{self, LONGEST_REQUEST, View};
use skytick_config::Config;
use skytick_observe::Observed;
use skytick_os::raw_clock::raw_now;
use tokio::net::UdpSocket;
use tokio::runtime::Handle;

use super::monitor::Monitor;
use super::net::Listeners;
use super::readers::Readers;

pub const NAME: &str = "chrony's protocol";
/// Each request costs a whole status, so there may be at most 1000 a second.
const PAUSE_AFTER_REQUEST: Duration = Duration::from_millis(1);

pub fn start(config: &Config, monitor: &Arc<Monitor>, runtime: &Handle) -> Listeners {
    let Some(table) = &config.chrony else { return Listeners::default() };
    let access = Arc::new(Readers::new(&table.allow, monitor.server.interfaces()));
    let config = Arc::new(config.clone());
    let monitor = Arc::clone(monitor);
    let serve = move |socket| serve(socket, Arc::clone(&access), Arc::clone(&config), Arc::clone(&monitor));
    Listeners::start("chrony", NAME, &table.listen, runtime, serve)
}

async fn serve(socket: UdpSocket, access: Arc<Readers>, config: Arc<Config>, monitor: Arc<Monitor>) {
    let mut request = [0; LONGEST_REQUEST];
    loop {
        // Even a flood leaves the other tasks of this thread their turn after each request.
        tokio::task::yield_now().await;
        let Ok((length, peer)) = socket.recv_from(&mut request).await else { continue };
        if !access.admit(peer) {
            continue;
        }
        let view = View {
            config: &config,
            status: monitor.status(),
            timescale: **monitor.timescale.load(),
            now: raw_now(),
        };
        if let Some(reply) = chrony::answer(&request[..length], &view) {
            let _ = socket.try_send_to(&reply, peer);
        }
        tokio::time::sleep(PAUSE_AFTER_REQUEST).await;
    }
}
