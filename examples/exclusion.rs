//! Runs each algorithm for mutual exclusion, and counts its messages for each entry. Then takes a snapshot.
//!
//! `cargo run --example exclusion`
//!
//! The network is a queue in memory. The run fails if a count is not the one that theory gives.

use std::collections::VecDeque;

use skytick::order::{
    CentralCoordinator, ChandyLamport, ChandyLamportMessage, LamportQueue, MutualExclusion, RicartAgrawala,
    TokenRing,
};

const ENTRIES_EACH: usize = 10;

/// Sender, receiver and message, in order of sending.
type Network<M> = VecDeque<(usize, usize, M)>;

fn send<M>(network: &mut Network<M>, from: usize, outgoing: Vec<(usize, M)>) -> usize {
    let count = outgoing.len();
    network.extend(outgoing.into_iter().map(|(to, message)| (from, to, message)));
    count
}

/// In each round the `users` all ask at once, and each leaves as soon as it has entered.
fn messages_per_entry<L: MutualExclusion<usize>>(n: usize, users: &[usize], new: impl Fn(usize) -> L) -> f64 {
    let mut locks: Vec<L> = (0..n).map(new).collect();
    let mut network = Network::new();
    let mut messages = 0;
    for _ in 0..ENTRIES_EACH {
        for &user in users {
            messages += send(&mut network, user, locks[user].request());
        }
        for _ in users {
            while !locks.iter().any(L::is_held) {
                let (from, to, message) = network.pop_front().expect("a deadlock");
                messages += send(&mut network, to, locks[to].receive(&from, message));
            }
            let holders: Vec<_> = (0..n).filter(|&process| locks[process].is_held()).collect();
            assert_eq!(holders.len(), 1, "the lock has several holders");
            messages += send(&mut network, holders[0], locks[holders[0]].release());
        }
    }
    messages as f64 / (ENTRIES_EACH * users.len()) as f64
}

fn report(name: &str, counted: f64, formula: &str, expected: f64) {
    println!("  {name:28} {counted:5.1}   {formula}");
    assert_eq!(counted, expected, "{name} should need {formula}");
}

fn count_messages(n: usize) {
    println!("messages for each entry, n = {n}");
    let all: Vec<_> = (0..n).collect();

    // The coordinator's own entries cost nothing, so only the others ask.
    let counted = messages_per_entry(n, &all[1..], |process| CentralCoordinator::new(process, 0..n, 0));
    report("central coordinator", counted, "3", 3.0);

    // Process 0 begins with the token and asks at once, so the ring needs no `start`.
    let counted = messages_per_entry(n, &all, |process| TokenRing::new(process, 0..n));
    report("token ring, all ask", counted, "1", 1.0);
    let counted = messages_per_entry(n, &all[..1], |process| TokenRing::new(process, 0..n));
    let expected = (1 + (ENTRIES_EACH - 1) * n) as f64 / ENTRIES_EACH as f64;
    report("token ring, one asks", counted, "1 for the first, then n", expected);

    let counted = messages_per_entry(n, &all, |process| LamportQueue::new(process, 0..n));
    report("Lamport's queue", counted, "3(n - 1)", (3 * (n - 1)) as f64);

    let counted = messages_per_entry(n, &all, |process| RicartAgrawala::new(process, 0..n));
    report("Ricart and Agrawala", counted, "2(n - 1)", (2 * (n - 1)) as f64);
}

enum Packet {
    Coins(u32),
    Snapshot(ChandyLamportMessage<usize, u32, u32>),
}

fn packets(outgoing: Vec<(usize, ChandyLamportMessage<usize, u32, u32>)>) -> Vec<(usize, Packet)> {
    outgoing.into_iter().map(|(to, message)| (to, Packet::Snapshot(message))).collect()
}

/// Three processes pay each other while a snapshot is taken. It must find all their coins.
fn count_coins() {
    let mut purses = [100; 3];
    let total: u32 = purses.iter().sum();
    let mut ends = [0, 1, 2].map(|process| ChandyLamport::new(process, 0..3, 0));
    let mut network = Network::new();
    send(&mut network, 0, packets(ends[0].start(purses[0])));
    for (from, to, coins) in [(0, 1, 5), (1, 2, 20), (2, 0, 30)] {
        purses[from] -= coins;
        send(&mut network, from, vec![(to, Packet::Coins(coins))]);
    }
    while let Some((from, to, packet)) = network.pop_front() {
        match packet {
            Packet::Coins(coins) => {
                ends[to].record(&from, &coins);
                purses[to] += coins;
            }
            Packet::Snapshot(message) => {
                send(&mut network, to, packets(ends[to].receive(&from, message, || purses[to])));
            }
        }
    }

    let snapshot = ends[0].snapshot().expect("process 0 began one");
    println!("a snapshot of {total} coins");
    let mut found = 0;
    for (process, coins) in snapshot.states() {
        println!("  {coins:3} at process {process}");
        found += coins;
    }
    for (from, to, coins) in snapshot.in_flight() {
        println!("  {coins:3} on their way from {from} to {to}");
        found += coins;
    }
    assert!(snapshot.is_complete());
    assert_eq!(found, total);
}

fn main() {
    count_messages(3);
    count_messages(5);
    count_coins();
}
