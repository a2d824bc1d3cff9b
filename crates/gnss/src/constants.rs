//! Constants of the signals (IS-GPS-200, sections 3.3.1.1 and 20.3.4.3).

pub const SPEED_OF_LIGHT_M_S: f64 = 299_792_458.0;
/// The length of a millisecond of signal, which is one period of the GPS C/A code.
pub const MILLISECOND_M: f64 = SPEED_OF_LIGHT_M_S / 1000.0;
/// GPS L1 and Galileo E1 share the carrier of 1575.42 MHz.
pub const WAVELENGTH_M: f64 = SPEED_OF_LIGHT_M_S / 1_575.42e6;
