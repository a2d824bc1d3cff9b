//! A search of every state that a model can reach.

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Violation {
    TwoHolders,
    HolderDidNotAsk,
    LockTakenAway,
    InconsistentCut,
    WrongMessagesInFlight,
    Deadlock,
}

/// Whether progress may depend on a step.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Step {
    /// It is sure to happen in the end, such as a delivery.
    Due,
    /// It may never happen, such as a new request or a restart.
    Optional,
}

pub trait Model: Hash + Sized {
    /// Every state that is one step away.
    fn successors(&self) -> Vec<(Step, Self)>;
    fn check(&self) -> Result<(), Violation>;
    /// Whether nobody waits for anything.
    fn is_settled(&self) -> bool;
}

/// Checks every reachable state, and counts them. A state is a deadlock if due steps alone cannot settle it. That
/// includes a token that goes round for ever and serves nobody.
pub fn search(start: impl Model) -> Result<usize, Violation> {
    // Only 64 bits of each state are kept. Among a million states, two share them with a chance of 3 in 10^8.
    let hasher = BuildHasherDefault::<DefaultHasher>::new();
    let mut indices = HashMap::from([(hasher.hash_one(&start), 0)]);
    let mut due_predecessors = vec![Vec::new()];
    let mut settled = Vec::new();
    let mut unexplored = vec![(0, start)];
    while let Some((index, state)) = unexplored.pop() {
        state.check()?;
        if state.is_settled() {
            settled.push(index);
        }
        for (step, next) in state.successors() {
            let next_index = *indices.entry(hasher.hash_one(&next)).or_insert(due_predecessors.len());
            if next_index == due_predecessors.len() {
                due_predecessors.push(Vec::new());
                unexplored.push((next_index, next));
            }
            if step == Step::Due {
                due_predecessors[next_index].push(index);
            }
        }
    }
    if all_lead_to(settled, due_predecessors) { Ok(indices.len()) } else { Err(Violation::Deadlock) }
}

fn all_lead_to(mut goals: Vec<usize>, mut predecessors: Vec<Vec<usize>>) -> bool {
    let mut leads_there = vec![false; predecessors.len()];
    while let Some(index) = goals.pop() {
        leads_there[index] = true;
        goals.append(&mut predecessors[index]);
    }
    !leads_there.contains(&false)
}

/// Fails on a violation, and prints the number of states for `--nocapture`.
pub fn assert_sound(name: &str, start: impl Model) {
    match search(start) {
        Ok(states) => println!("{name}: {states} states"),
        Err(violation) => panic!("{name}: {violation:?}"),
    }
}
