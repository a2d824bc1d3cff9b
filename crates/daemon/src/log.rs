//! The way to standard error. A daemon's lines go through a queue to a thread of their own, so that a stalled
//! journal, a full pipe or a paused terminal cannot hold up the time.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use skytick_config::LogLevel;
use skytick_text::printable_lines;
use tracing::{Level, Metadata};

/// Room for the start of a daemon with every source that it can have. Later lines are dropped, and counted.
const MOST_LINES: usize = 512;
/// How long a process that is ending waits for its last lines to be written.
pub const LONGEST_FLUSH: Duration = Duration::from_secs(1);

static QUEUE: Mutex<Queue> = Mutex::new(Queue {
    mode: Mode::Direct,
    lines: VecDeque::new(),
    is_writing: false,
    dropped: Dropped { total: 0, unreported: 0 },
});
static QUEUE_CHANGED: Condvar = Condvar::new();

/// The configured `LogLevel`.
static LEVEL: AtomicU8 = AtomicU8::new(LogLevel::Info as u8);

/// Takes one line with each write.
pub struct Log;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    /// Each line is written at once, as suits a short command.
    Direct,
    /// Lines wait for the thread to be started.
    Held,
    Threaded,
}

/// Lines that found the queue full, or could not be written.
#[derive(Clone, Copy)]
pub struct Dropped {
    pub total: u64,
    /// Those since the log last caught up.
    pub unreported: u64,
}

/// Its lock is never held during a write.
struct Queue {
    mode: Mode,
    lines: VecDeque<Vec<u8>>,
    is_writing: bool,
    dropped: Dropped,
}

impl Queue {
    fn lock() -> MutexGuard<'static, Self> {
        QUEUE.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn count_drop(&mut self) {
        self.dropped.total += 1;
        self.dropped.unreported += 1;
    }
}

impl Log {
    /// From now on no write waits. The thread is started separately, since one that began before the sandbox would
    /// stay outside it.
    pub fn hold() {
        Queue::lock().mode = Mode::Held;
    }

    /// Starts to write the lines that are held. If there is no thread to be had, they stay held.
    pub fn start_thread() {
        let mut queue = Queue::lock();
        if queue.mode == Mode::Held && super::threads::spawn("log", write_lines).is_ok() {
            queue.mode = Mode::Threaded;
        }
    }

    /// Call it before the process ends.
    pub fn finish() {
        Self::start_thread();
        let is_busy = |queue: &mut Queue| queue.is_writing || !queue.lines.is_empty();
        drop(QUEUE_CHANGED.wait_timeout_while(Queue::lock(), LONGEST_FLUSH, is_busy));
    }

    pub fn set_level(level: LogLevel) {
        LEVEL.store(level as u8, Relaxed);
    }

    /// Whether the level lets such a line through.
    pub fn wants(line: &Metadata) -> bool {
        let needed = match *line.level() {
            Level::ERROR => LogLevel::Error,
            Level::WARN => LogLevel::Warn,
            Level::INFO => LogLevel::Info,
            _ => LogLevel::Debug,
        };
        Self::shows(needed)
    }

    pub fn shows(level: LogLevel) -> bool {
        level as u8 <= LEVEL.load(Relaxed)
    }

    pub fn dropped() -> Dropped {
        Queue::lock().dropped
    }

    /// A line for the user, with no level and no time.
    pub fn say(message: &str) {
        let _ = Self.write_all(format!("skytick: {message}\n").as_bytes());
    }
}

impl Write for Log {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        // A name from a device or a file can neither drive the terminal nor pass for a line of the log.
        let text = printable_lines(&String::from_utf8_lossy(line));
        let text = text.trim_end_matches('\n').replace('\n', "\n  ") + "\n";
        let mut queue = Queue::lock();
        if queue.mode == Mode::Direct {
            drop(queue);
            return io::stderr().write_all(text.as_bytes()).map(|()| line.len());
        }
        if queue.lines.len() < MOST_LINES {
            queue.lines.push_back(text.into());
            QUEUE_CHANGED.notify_all();
        } else {
            queue.count_drop();
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn write_lines() {
    loop {
        let outcome = io::stderr().write_all(&next_line());
        let mut queue = Queue::lock();
        queue.is_writing = false;
        QUEUE_CHANGED.notify_all();
        if outcome.is_err() {
            queue.count_drop();
        } else if queue.lines.is_empty() && queue.dropped.unreported > 0 {
            let count = std::mem::take(&mut queue.dropped.unreported);
            drop(queue);
            tracing::warn!(
                "{count} lines of this log were dropped, because they could not be written in time"
            );
        }
    }
}

fn next_line() -> Vec<u8> {
    let waited = QUEUE_CHANGED.wait_while(Queue::lock(), |queue| queue.lines.is_empty());
    let mut queue = waited.unwrap_or_else(PoisonError::into_inner);
    queue.is_writing = true;
    queue.lines.pop_front().unwrap_or_default()
}
