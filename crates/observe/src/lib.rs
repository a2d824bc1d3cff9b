//! The status as others read it: JSON, Prometheus metrics, a web page and a terminal screen.

mod answer;
mod audience;
mod clients;
mod group;
mod history;
mod journal;
mod layout;
mod metrics;
mod routes;
mod satellites;
mod screen;

pub use answer::Answer;
pub use audience::{Audience, COMMAND_HEADER, Withheld, is_own_host};
pub use clients::Clients;
pub use group::group_screen;
pub use history::{Archive, ArchiveError, History};
pub use journal::{Journal, merge_journals};
pub use routes::{Observed, answer};
pub use satellites::Sky;
pub use screen::{fitted_screen, headline, screen};
