//! The lock's last step, between a daemon and the `skytick maintain` commands on its machine.
//!
//! The members decide which of them holds the lock. This makes the lock cover a command, although `maintain` can be
//! suspended or killed at any moment, and the daemon can restart. The argument has three steps.
//!
//! 1. A command has a *claim* for as long as it runs. The kernel keeps it, so it outlasts both programs. It leaves a
//!    *mark*, which only the daemon erases.
//! 2. The [`Keeper`] gives the lock back only after it has hung up, or been hung up on, and has then found no claim.
//!    A keeper that finds a claim or a mark which it did not grant holds the lock for it.
//! 3. The [`caller`] makes its claim first, and then checks that the daemon has not hung up. So either the caller
//!    finds that its grant is void, or every keeper from then on finds the claim.
//!
//! A grant also says that every member was up, and such news goes stale. So a caller uses only a grant that has just come.

pub mod caller;
mod keeper;

pub use self::keeper::{Claims, Keeper, Task};
