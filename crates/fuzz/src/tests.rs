use super::*;

/// One change of the kinds that a fuzzer makes.
fn damage(input: &mut Vec<u8>, random: &mut fastrand::Rng) {
    const EXTREMES: [&[u8]; 7] =
        [&[0; 8], &[0xFF; 8], &[0xFF, 0xFF, 0xFF, 0x7F], &[0, 0, 0, 0x80], b"9999999999", b"-1", b"e308"];
    let start = random.usize(..=input.len());
    let end = input.len().min(start + random.usize(..40));
    let extreme = EXTREMES[random.usize(..EXTREMES.len())];
    match random.u8(..6) {
        0 => drop(input.drain(start..end)),
        1 => drop(input.splice(start..start, input[start..end].to_vec())),
        2 => drop(input.splice(start..start, extreme.iter().copied())),
        3 => input[start..].iter_mut().zip(extreme).for_each(|(byte, new)| *byte = *new),
        4 => input[start..].iter_mut().take(1).for_each(|byte| *byte = random.digit(10) as u8),
        _ => input[start..].iter_mut().take(1).for_each(|byte| *byte ^= 1 << random.u8(..8)),
    }
}

#[test]
fn every_seed_goes_all_the_way_and_an_empty_input_does_not() {
    for target in TARGETS {
        let stopped = (target.seeds)().into_iter().enumerate().filter(|(_, seed)| !(target.run)(seed));
        assert_eq!(stopped.map(|(index, _)| index).collect::<Vec<_>>(), [0; 0], "{}", target.name);
        // An empty configuration is a good one.
        assert_eq!((target.run)(b""), target.name == "files", "{}", target.name);
    }
}

#[test]
fn no_damage_to_a_seed_breaks_what_must_hold() {
    const TRIES: u64 = 400;
    for target in TARGETS {
        let seeds = (target.seeds)();
        let survivors = (0..TRIES).filter(|&number| {
            let random = &mut fastrand::Rng::with_seed(number);
            let mut input = seeds[random.usize(..seeds.len())].clone();
            (0..1 << random.u8(..6)).for_each(|_| damage(&mut input, random));
            std::panic::catch_unwind(|| (target.run)(&input))
                .unwrap_or_else(|_| panic!("{}, try {number}", target.name))
        });
        assert!(survivors.count() > 10, "the damage stops nearly all of {} at the door", target.name);
    }
}
