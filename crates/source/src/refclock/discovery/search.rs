//! Chooses the ports that `device = "auto"` opens. Any of them may be some other device's.
//!
//! To listen on a port is to take its bytes and change its baud rate, and on USB it may reset the device. So a port
//! is tried for ever only where there is a sign of a receiver. See [`Prospect`].

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::port_fault::PortFault;
use crate::refclock::devices::{Inventory, Port, Prospect};

/// How often a UART is tried on a guess. The second try is for a receiver that was still starting at the first.
const MOST_GUESSES: u32 = 2;

/// What listening on a UART has shown.
#[derive(Clone, Debug)]
enum Verdict {
    Receiver,
    NoReceiver { tries: u32, fault: PortFault },
}

#[derive(Clone, Debug, Default)]
pub struct Search {
    /// Ports that are yet to be tried in this round, likeliest last.
    untried: Vec<PathBuf>,
    verdicts: BTreeMap<PathBuf, Verdict>,
    /// The USB ports that were not opened, as of the last scan.
    pub left_alone: Vec<String>,
}

impl Search {
    pub fn is_round_over(&self) -> bool {
        self.untried.is_empty()
    }

    /// The port to open now. At the start of a round, it adds to `findings` why the others will not be opened.
    ///
    /// The inventory must be fresh for each port, because a USB port's name passes to whatever is plugged in next.
    pub fn next_port(
        &mut self,
        inventory: &Inventory,
        taken: &[PathBuf],
        findings: &mut Vec<PortFault>,
    ) -> Option<PathBuf> {
        let mut ports = inventory.likely_ports();
        ports.retain(|port| !taken.contains(&port.path));
        let (unknown, ports): (Vec<&Port>, Vec<&Port>) =
            ports.into_iter().partition(|port| inventory.prospect(port) == Prospect::UnknownUsb);
        self.left_alone = unknown.iter().map(|port| port.to_string()).collect();
        let allowed = ports.iter().rev().filter(|port| self.objection(inventory, port).is_none());
        let allowed: Vec<PathBuf> = allowed.map(|port| port.path.clone()).collect();

        if self.is_round_over() {
            findings.extend(ports.iter().filter_map(|port| self.objection(inventory, port)));
            if !unknown.is_empty() {
                findings.push(PortFault::LeftAlone(self.left_alone.clone()));
            } else if ports.is_empty() {
                findings.push(PortFault::NoFreePort);
            }
            self.untried = allowed;
        } else {
            self.untried.retain(|path| allowed.contains(path));
        }
        self.untried.pop()
    }

    fn objection(&self, inventory: &Inventory, port: &Port) -> Option<PortFault> {
        port.obstacle().or_else(|| match (inventory.prospect(port), self.verdicts.get(&port.path)?) {
            (Prospect::Guess, Verdict::NoReceiver { tries: MOST_GUESSES.., fault }) => {
                Some(PortFault::GivenUp(Box::new(fault.clone())))
            }
            _ => None,
        })
    }

    pub fn note_receiver(&mut self, port: &Path) {
        self.untried.clear();
        if !matches!(self.verdicts.get(port), Some(Verdict::Receiver)) {
            self.verdicts.insert(port.into(), Verdict::Receiver);
        }
    }

    /// A port on which a receiver has once been heard is never given up.
    pub fn note_no_receiver(&mut self, port: &Path, fault: PortFault) {
        let tries = match self.verdicts.get(port) {
            Some(Verdict::Receiver) => return,
            Some(Verdict::NoReceiver { tries, .. }) => tries.saturating_add(1),
            None => 1,
        };
        self.verdicts.insert(port.into(), Verdict::NoReceiver { tries, fault });
    }
}
