//! Randomness from the kernel.

#[derive(Debug, thiserror::Error)]
#[error("the kernel gives no random numbers: {0}")]
pub struct NoRandomness(getrandom::Error);

/// A seed for the core's generators.
pub fn random_seed() -> Result<[u8; 32], NoRandomness> {
    let mut seed = [0; 32];
    getrandom::getrandom(&mut seed).map_err(NoRandomness)?;
    Ok(seed)
}
