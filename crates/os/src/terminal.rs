//! The terminal of a command that redraws its screen.

use std::io::{IsTerminal, stdin, stdout};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::termios::{self, LocalModes, OptionalActions, SpecialCodeIndex, Termios};

/// Its columns and rows. One that does not say is taken to have 80 by 24.
pub fn size() -> (usize, usize) {
    match termios::tcgetwinsize(stdout()) {
        Ok(size) if size.ws_col > 0 && size.ws_row > 0 => (size.ws_col.into(), size.ws_row.into()),
        _ => (80, 24),
    }
}

/// While it lives, each key is read at once and is not shown. Ctrl-C is a key too, so that the mode is restored.
pub struct Keyboard {
    original: Termios,
}

impl Keyboard {
    /// Gives nothing unless standard input is a terminal.
    pub fn open() -> Option<Self> {
        if !stdin().is_terminal() {
            return None;
        }
        let original = termios::tcgetattr(stdin()).ok()?;
        let mut mode = original.clone();
        mode.local_modes -= LocalModes::ICANON | LocalModes::ECHO | LocalModes::ISIG;
        mode.special_codes[SpecialCodeIndex::VMIN] = 1;
        mode.special_codes[SpecialCodeIndex::VTIME] = 0;
        termios::tcsetattr(stdin(), OptionalActions::Now, &mode).ok()?;
        Some(Self { original })
    }

    /// The keys that come within `timeout`. It gives nothing once the terminal has hung up.
    pub fn read(&self, timeout: Duration) -> Option<Vec<u8>> {
        let input = stdin();
        let timeout = Timespec::try_from(timeout).ok()?;
        if !matches!(poll(&mut [PollFd::new(&input, PollFlags::IN)], Some(&timeout)), Ok(1..)) {
            return Some(Vec::new());
        }
        let mut keys = [0; 64];
        let count = rustix::io::read(&input, &mut keys).ok().filter(|&count| count > 0)?;
        Some(keys[..count].to_vec())
    }
}

impl Drop for Keyboard {
    fn drop(&mut self) {
        let _ = termios::tcsetattr(stdin(), OptionalActions::Now, &self.original);
    }
}
