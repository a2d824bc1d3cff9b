//! Points in time, one type for each scale, so that two scales cannot be mixed by accident.

use serde::{Deserialize, Serialize};

use super::Span;

macro_rules! instant {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name(Span);

        impl $name {
            #[inline]
            pub const fn from_nanos(nanos: i64) -> Self {
                Self(Span::from_nanos(nanos))
            }

            #[inline]
            pub const fn from_secs(seconds: i64) -> Self {
                Self(Span::from_secs(seconds))
            }

            #[inline]
            pub const fn nanos(self) -> i64 {
                self.0.nanos()
            }

            /// Whole seconds, rounded down.
            #[inline]
            pub const fn secs(self) -> i64 {
                self.nanos().div_euclid(Span::SECOND.nanos())
            }

            /// The time since the last whole second.
            #[inline]
            pub const fn subsec(self) -> Span {
                Span::from_nanos(self.nanos().rem_euclid(Span::SECOND.nanos()))
            }
        }

        impl std::ops::Add<Span> for $name {
            type Output = Self;
            #[inline]
            fn add(self, span: Span) -> Self {
                Self(self.0 + span)
            }
        }

        impl std::ops::AddAssign<Span> for $name {
            #[inline]
            fn add_assign(&mut self, span: Span) {
                self.0 += span;
            }
        }

        impl std::ops::Sub<Span> for $name {
            type Output = Self;
            #[inline]
            fn sub(self, span: Span) -> Self {
                Self(self.0 - span)
            }
        }

        impl std::ops::Sub for $name {
            type Output = Span;
            #[inline]
            fn sub(self, earlier: Self) -> Span {
                self.0 - earlier.0
            }
        }
    };
}

instant! {
    /// A reading of the free-running oscillator, which steering cannot move (`CLOCK_MONOTONIC_RAW`).
    Raw
}

instant! {
    /// Atomic time, counted as Linux's `CLOCK_TAI` does: Unix time plus TAI - UTC.
    Tai
}

instant! {
    /// UTC as the system clock counts it: every day has 86,400 seconds, so a leap second repeats the last one.
    UnixTime
}

instant! {
    /// GPS time, counted from 6 January 1980.
    GpsTime
}
