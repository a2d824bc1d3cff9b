//! The periodic messages that a u-blox can be told to send or drop.

use super::id;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Message {
    pub name: &'static str,
    /// Class and id, for CFG-MSG.
    pub id: [u8; 2],
    /// The key of its rate on UART1, for CFG-VALSET.
    pub uart_key: u32,
}

impl Message {
    const fn new(name: &'static str, id: [u8; 2], item: u32) -> Self {
        Self { name, id, uart_key: 0x2091_0000 + item }
    }

    /// Each message has a run of keys: I2C, UART1, UART2, USB, SPI.
    pub fn usb_key(self) -> u32 {
        self.uart_key + 2
    }
}

pub const GGA: Message = Message::new("GGA", [0xF0, 0x00], 0x0BB);
pub const GLL: Message = Message::new("GLL", [0xF0, 0x01], 0x0CA);
pub const GSA: Message = Message::new("GSA", [0xF0, 0x02], 0x0C0);
pub const GSV: Message = Message::new("GSV", [0xF0, 0x03], 0x0C5);
pub const RMC: Message = Message::new("RMC", [0xF0, 0x04], 0x0AC);
pub const VTG: Message = Message::new("VTG", [0xF0, 0x05], 0x0B1);
pub const GRS: Message = Message::new("GRS", [0xF0, 0x06], 0x0CF);
pub const GST: Message = Message::new("GST", [0xF0, 0x07], 0x0D4);
pub const ZDA: Message = Message::new("ZDA", [0xF0, 0x08], 0x0D9);
pub const NAV_STATUS: Message = Message::new("NAV-STATUS", id::NAV_STATUS, 0x01B);
pub const NAV_PVT: Message = Message::new("NAV-PVT", id::NAV_PVT, 0x007);
pub const NAV_TIMEGPS: Message = Message::new("NAV-TIMEGPS", id::NAV_TIMEGPS, 0x048);
pub const NAV_TIMELS: Message = Message::new("NAV-TIMELS", id::NAV_TIMELS, 0x061);
pub const NAV_SAT: Message = Message::new("NAV-SAT", id::NAV_SAT, 0x016);
pub const NAV_SIG: Message = Message::new("NAV-SIG", [0x01, 0x43], 0x346);
pub const RXM_RAWX: Message = Message::new("RXM-RAWX", id::RXM_RAWX, 0x2A5);
pub const RXM_MEASX: Message = Message::new("RXM-MEASX", id::RXM_MEASX, 0x205);
pub const RXM_SFRBX: Message = Message::new("RXM-SFRBX", id::RXM_SFRBX, 0x232);
pub const MON_HW: Message = Message::new("MON-HW", id::MON_HW, 0x1B5);
pub const MON_RF: Message = Message::new("MON-RF", id::MON_RF, 0x35A);
pub const TIM_TP: Message = Message::new("TIM-TP", id::TIM_TP, 0x17E);
// Gone before generation 9, so they have no key.
pub const NAV_SVINFO: Message = Message::new("NAV-SVINFO", id::NAV_SVINFO, 0);
pub const RXM_RAW: Message = Message::new("RXM-RAW", id::RXM_RAW, 0);
pub const RXM_SFRB: Message = Message::new("RXM-SFRB", id::RXM_SFRB, 0);

/// CFG-UART1-BAUDRATE.
pub const UART_BAUD_KEY: u32 = 0x4052_0001;
/// CFG-RATE-MEAS: milliseconds between measurements.
pub const MEASUREMENT_PERIOD_KEY: u32 = 0x3021_0001;

/// The size of a key's value, which the key's top digit gives.
pub fn value_size(key: u32) -> usize {
    1 << (key >> 28 & 7).saturating_sub(2)
}
