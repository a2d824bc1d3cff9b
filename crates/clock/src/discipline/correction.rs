//! A group's correction to a clock that is holding over.

use skytick_time::{Raw, Span};

use crate::Estimate;

/// How fast a group's bound grows until it is renewed: more than that of any member which has settled.
const GROUP_BOUND_GROWTH: f64 = 30e-6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct GroupCorrection {
    pub at: Raw,
    /// How far ahead of the free-running clock to serve, and how fast that grows.
    pub lead: Span,
    pub rate: f64,
    /// The group's bound on how far from UTC that is.
    pub bound: Span,
}

impl GroupCorrection {
    /// The corrected time, with our own bound or the group's, whichever is tighter.
    pub(super) fn apply(self, free: Estimate) -> Estimate {
        let age = free.at - self.at;
        let lead = self.lead + age.scaled(self.rate);
        let corrected = Estimate {
            time: free.time + lead,
            rate: free.rate + self.rate,
            bound: free.bound + lead.abs(),
            growth: free.growth + self.rate.abs(),
            ..free
        };
        // A member that has only just started knows its rate less well than that, and it shares in the mean.
        let growth = GROUP_BOUND_GROWTH.max(corrected.growth);
        let group_bound = self.bound + age.abs().scaled(growth);
        if group_bound < corrected.bound {
            Estimate { bound: group_bound, growth, ..corrected }
        } else {
            corrected
        }
    }
}
