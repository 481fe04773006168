//! The controllers by name.

use std::fmt;
use std::str::FromStr;

/// Which controller corrects the weights. All but the default are the heuristics of Hopkinson et
/// al., "Adaptive Gravitational Gossip".
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum ControllerKind {
    /// Gravicast's own: inverts the model, and filters the result.
    #[default]
    Default,
    /// The static model with no correction.
    Static,
    /// The static model, corrected by mini-trials without loss.
    BaseCorrection,
    /// Base correction, then one correction from a poll.
    BaseRefinement,
    /// A linear correction at every poll.
    Adaptive,
    /// The secant method for each subgroup.
    Newton,
    /// A step in proportion to the error.
    Proportional,
    /// Proportional and integral control.
    Pi,
}

impl ControllerKind {
    /// Every controller.
    pub const ALL: [Self; 8] = [
        Self::Default,
        Self::Static,
        Self::BaseCorrection,
        Self::BaseRefinement,
        Self::Adaptive,
        Self::Newton,
        Self::Proportional,
        Self::Pi,
    ];

    /// Its name in flags and files.
    pub fn name(self) -> &'static str {
        match self {
            Self::Default => "default",
            Self::Static => "static",
            Self::BaseCorrection => "base-correction",
            Self::BaseRefinement => "base-refinement",
            Self::Adaptive => "adaptive",
            Self::Newton => "newton",
            Self::Proportional => "proportional",
            Self::Pi => "pi",
        }
    }
}

impl fmt::Display for ControllerKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A name that no controller has.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error(
    "no controller is called {0:?}; use one of {names}",
    names = ControllerKind::ALL.map(ControllerKind::name).join(", ")
)]
pub struct UnknownController(String);

impl FromStr for ControllerKind {
    type Err = UnknownController;

    fn from_str(text: &str) -> Result<Self, UnknownController> {
        let kind = Self::ALL.into_iter().find(|kind| kind.name() == text);
        kind.ok_or_else(|| UnknownController(text.into()))
    }
}
