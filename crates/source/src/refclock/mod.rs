//! GNSS receivers as reference clocks. A time message names the second and the PPS marks it, so the two are one source.

mod card;
mod condition;
mod cross_check;
mod devices;
mod driver;
mod leap_flag;
mod leap_gate;
mod link;
mod offset_cause;
mod pin;
mod polling;
mod port_fault;
mod port_load;
mod pps;
mod pps_devices;
mod receiver;
mod receivers;
mod search;
mod serial_input;
mod settings;
mod solver;
mod status;
mod time_message;
mod time_of_day;
mod timing;
mod usb;

pub use self::card::{CARD_PPS_ERROR, CARD_SILENCE, CardStatus, CardTrouble};
pub use self::devices::{
    Address, CardPin, DeviceAction, DeviceEvent, Edge, Inventory, Output, Port, Prospect, PulseDevice,
};
pub use self::driver::ReceiverDriver;
pub use self::pin::{PinRegister, Watch, WatchRequest};
pub use self::polling::ENOUGH_DELAYS;
pub use self::pps::{UNCALIBRATED_PPS_ERROR, USB_PPS_ERROR};
pub use self::receivers::Receivers;
pub use self::settings::{PortChoice, Prior, PulseChoice, Settings};
pub use self::status::{Position, ReceiverStatus, SatelliteStatus, SolutionStatus};
pub use self::usb::UsbIdentity;
