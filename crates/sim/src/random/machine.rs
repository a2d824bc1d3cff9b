//! One machine of a random world while it plays: its faults come and go, and its errors are excused or not.

use skytick_engine::{Event, ProblemCode};
use skytick_time::{Span, Tai};

use super::calendar::Calendar;
use super::evidence::{Evidence, Faults};
use super::excuse::Excuses;
use super::fault::{Fault, Incident, MachineFault, Outage, ReceiverFault, ServerFault};
use super::galileo::GalileoFault;
use super::operator::Operator;
use super::service::Service;
use super::site;
use crate::lan::start_with_keys;
use crate::{Lan, World};

pub struct Machine {
    index: usize,
    plan: site::Machine,
    calendar: Calendar,
    pub evidence: Evidence,
    pub excuses: Excuses,
    pub service: Service,
    /// While the daemon is out of action: why, and its world, which is then not on the LAN.
    down: Option<(Outage, World)>,
    /// The last second in which a receiver gave a false time that could pass for the truth.
    last_misled: Option<u32>,
}

impl Machine {
    /// Puts its world on the LAN.
    pub fn boot(index: usize, mut plan: site::Machine, calendar: &Calendar, lan: &mut Lan) -> Self {
        let (outside, mut config) = plan.build(calendar);
        if config.group.is_some() {
            lan.list_members(index, &mut config);
        }
        let start = start_with_keys(&config, plan.dice.seed());
        let mut world = World::new(outside, &config, start, calendar.start, plan.boot_error);
        world.audit.keeps_notes = true;
        #[cfg(test)]
        world.stays_broken("the play has judged it");
        read_leap_list(&mut world, calendar);
        let evidence = Evidence::new(&world, lan.worlds.len());
        lan.worlds[index] = Some(world);
        Self {
            index,
            plan,
            calendar: calendar.clone(),
            evidence,
            excuses: Excuses::default(),
            service: Service::default(),
            down: None,
            last_misled: None,
        }
    }

    /// Sets everything up for the coming second. `incidents` are those under way, on any machine.
    pub fn prepare(
        &mut self,
        second: u32,
        incidents: &mut [Incident],
        lan: &mut Lan,
        operator: &mut Operator,
    ) {
        let now = self.calendar.start + Span::from_secs(second.into());
        let mut own: Vec<&mut Incident> =
            incidents.iter_mut().filter(|it| it.machine == self.index).collect();
        let outage = own.iter().find_map(|incident| match incident.fault {
            Fault::Machine(MachineFault::Down(outage)) => Some(outage),
            _ => None,
        });
        self.stop_or_start(outage, now, lan, operator);
        // A second oscillator runs on while the daemon is down.
        let edges = self.run_second_oscillators(second, &mut own);
        let Some(world) = &mut lan.worlds[self.index] else { return };
        world.outside.oscillators.iter_mut().zip(edges).for_each(|(wired, edges)| wired.edges = edges);
        self.mend(world, second);
        let is_cut_off = self.disturb_machine(world, second, &mut own);
        self.disturb_sources(world, second, &mut own);
        self.disturb_cards(world, second, &mut own);
        self.send_owner(world, second, &own);
        self.see_receivers(world, &own);
        world.read_thermometer();
        lan.sides[self.index] = if is_cut_off { self.index as u8 + 1 } else { 0 };
    }

    fn stop_or_start(&mut self, outage: Option<Outage>, now: Tai, lan: &mut Lan, operator: &mut Operator) {
        if let Some(outage) = outage {
            if let Some(mut world) = lan.worlds[self.index].take() {
                if matches!(outage, Outage::Restart) {
                    world.stop();
                }
                operator.note_outage(self.index, outage);
                self.down = Some((outage, world));
            }
            return;
        }
        let Some((outage, mut world)) = self.down.take() else { return };
        // The daemon may ask at once, and must not meet a fault that ended while it was down.
        self.mend_servers(&mut world);
        if let Outage::PowerCut(boot_error) = outage {
            world.reboot(now, boot_error);
            world.outside.stations.iter_mut().for_each(|station| station.receiver.reset(false));
        }
        if let Outage::Suspend(rtc_error) = outage {
            world.resume(now, rtc_error);
        } else {
            world.start_again(start_with_keys(&world.config, self.plan.dice.seed()), now);
            operator.note_new_daemon(self.index, &mut world);
            read_leap_list(&mut world, &self.calendar);
        }
        self.evidence.start_again(now);
        self.service = Service::default();
        lan.worlds[self.index] = Some(world);
    }

    fn mend(&mut self, world: &mut World, second: u32) {
        for (receiver, station) in self.plan.receivers.iter_mut().zip(&mut world.outside.stations) {
            receiver.mend(station, second, &mut self.plan.dice);
        }
        self.mend_servers(world);
    }

    fn mend_servers(&self, world: &mut World) {
        for (upstream, server) in self.plan.upstreams.iter().zip(&mut world.outside.servers) {
            upstream.mend(server);
        }
    }

    /// Returns whether the machine is cut off from the other members.
    fn disturb_machine(&mut self, world: &mut World, second: u32, incidents: &mut [&mut Incident]) -> bool {
        let mut frequency_step = 0.0_f64;
        let mut heating = 0.0_f64;
        let mut is_cut_off = false;
        world.host.foreign_rate = 0.0;
        for incident in incidents {
            let Fault::Machine(fault) = incident.fault else { continue };
            match fault {
                MachineFault::Down(_) => {}
                MachineFault::ForeignStep(by) => {
                    world.host.step_by_another(by);
                    // The daemon's timer is cancelled when the clock is set.
                    world.tell(Event::Wake);
                }
                MachineFault::ForeignSlew(rate) => world.host.foreign_rate = rate,
                MachineFault::FrequencyStep(step) => frequency_step = frequency_step.max(step),
                MachineFault::Heating(change) => heating = heating.max(change),
                MachineFault::Partition => is_cut_off = true,
                MachineFault::LanLoss(share) => is_cut_off |= incident.dice.chance(share),
            }
        }
        let (frequency, temperature_c) = self.plan.oscillator.advance(second, heating);
        world.host.frequency = frequency + frequency_step;
        world.temperature_c = temperature_c;
        is_cut_off
    }

    fn disturb_sources(&mut self, world: &mut World, second: u32, incidents: &mut [&mut Incident]) {
        let now = world.outside.leaps.to_unix(world.host.time());
        for incident in incidents {
            let elapsed_s = second - incident.seconds.start;
            let dice = &mut incident.dice;
            match incident.fault {
                Fault::Receiver(index, fault) => {
                    fault.apply(world, index, &self.plan.receivers[index], elapsed_s, dice)
                }
                Fault::Server(index, fault) => {
                    fault.apply(&mut world.outside.servers[index], now, elapsed_s, dice)
                }
                Fault::Machine(_) | Fault::Card(..) | Fault::Oscillator(..) => {}
            }
        }
    }

    fn disturb_cards(&mut self, world: &mut World, second: u32, incidents: &mut [&mut Incident]) {
        let now = world.host.time();
        for (index, (receiver, station)) in
            self.plan.receivers.iter_mut().zip(&mut world.outside.stations).enumerate()
        {
            let (Some(plan), Some(card)) = (&mut receiver.card, &mut station.card) else { continue };
            let faults = incidents.iter_mut().filter_map(|incident| match incident.fault {
                Fault::Card(which, fault) if which == index => Some((fault, &mut incident.dice)),
                _ => None,
            });
            plan.prepare(card, second, now, faults.collect());
        }
    }

    fn run_second_oscillators(&mut self, second: u32, incidents: &mut [&mut Incident]) -> Vec<Vec<Span>> {
        let plans = self.plan.second_oscillators.iter_mut().enumerate();
        let edges = plans.map(|(index, plan)| {
            let faults = incidents.iter_mut().filter_map(|incident| match incident.fault {
                Fault::Oscillator(which, fault) if which == index => Some((fault, &mut incident.dice)),
                _ => None,
            });
            plan.advance(second, faults.collect())
        });
        edges.collect()
    }

    /// A spoofer, a long lie or a pulse that shifted unseen may have been taken for the truth. Then the truth looks false.
    /// The status asks the owner to vouch for it, and the owner does.
    fn send_owner(&mut self, world: &mut World, second: u32, incidents: &[&mut Incident]) {
        let may_pass_for_truth = |incident: &&mut Incident| match incident.fault {
            Fault::Receiver(_, ReceiverFault::Spoofer { .. }) => true,
            Fault::Receiver(_, ReceiverFault::Galileo(GalileoFault::Attack { .. })) => true,
            Fault::Receiver(_, ReceiverFault::WrongTime(_)) => second - incident.seconds.start > LONG_LIE_S,
            Fault::Receiver(index, ReceiverFault::PpsShift(_)) => self.evidence.is_jump_hidden(index),
            _ => false,
        };
        // The owner compares the time before vouching, and so never does while a pulse is shifted, nor just after it.
        let is_shifted =
            incidents.iter().any(|it| matches!(it.fault, Fault::Receiver(_, ReceiverFault::PpsShift(_))));
        if incidents.iter().any(may_pass_for_truth) || (is_shifted && self.last_misled.is_some()) {
            self.last_misled = Some(second);
        }
        let Some(since_s) = self.last_misled.map(|last| second - last) else { return };
        if since_s == 0 || !since_s.is_multiple_of(OWNER_VISITS_S) {
            return;
        }
        let asks_owner =
            |code: &ProblemCode| matches!(code, ProblemCode::ReceiverDistrusted | ProblemCode::TimeJumped);
        if world.status().problem_codes.iter().any(asks_owner) {
            world.tell(Event::Resurvey);
        }
    }

    fn see_receivers(&mut self, world: &World, incidents: &[&mut Incident]) {
        self.evidence.move_on(world.host.time());
        for index in 0..world.outside.stations.len() {
            let mut faults = Faults::default();
            for incident in incidents {
                match incident.fault {
                    Fault::Receiver(which, fault) if which == index => add_receiver_fault(&mut faults, fault),
                    Fault::Card(which, _) if which == index => faults.has_any_in_pulse = true,
                    _ => {}
                }
            }
            self.evidence.see_receiver(world, index, faults);
        }
    }

    /// Call it after each second. `incidents` are those under way, on any machine.
    pub fn see_servers(&mut self, world: &mut World, incidents: &[Incident]) {
        for index in 0..world.outside.servers.len() {
            let mut faults = Faults::default();
            for incident in incidents.iter().filter(|incident| incident.machine == self.index) {
                let Fault::Server(which, fault) = incident.fault else { continue };
                faults.has_any |= which == index;
                if let (true, ServerFault::Lie { drift, .. }) = (which == index, fault) {
                    faults.drift += drift.abs();
                }
            }
            self.evidence.see_server(world, index, faults);
        }
    }
}

fn add_receiver_fault(faults: &mut Faults, fault: ReceiverFault) {
    match fault {
        ReceiverFault::PpsLost | ReceiverFault::PpsGaps(_) | ReceiverFault::PpsStrays(_) => {
            faults.has_any_in_pulse = true;
        }
        ReceiverFault::PpsShift(by) => {
            faults.has_any = true;
            faults.pulse_shift += by;
        }
        ReceiverFault::Spoofer { drag_ppm, .. } => {
            faults.has_any = true;
            faults.drift = drag_ppm * 1e-6;
        }
        // A receiver without OSNMA is as good as it ever was.
        ReceiverFault::Galileo(GalileoFault::Unsigned(_) | GalileoFault::LostPages(_)) => {}
        _ => faults.has_any = true,
    }
}

/// A receiver that has named wrong seconds for this long has a better claim than the truth that follows.
const LONG_LIE_S: u32 = 750;
/// How often the owner looks at the status after a false time has gone.
const OWNER_VISITS_S: u32 = 60;

fn read_leap_list(world: &mut World, calendar: &Calendar) {
    if let Some(list) = calendar.list() {
        world.tell(Event::LeapList(list));
    }
}
