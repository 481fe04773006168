//! An origin's parity: when each subgroup is due a symbol, and making it.

use std::collections::VecDeque;
use std::time::Duration;

use super::field::{SYMBOL_BYTES_MAX, Sum};
use super::symbol::{add_rumor, coefficient};
use crate::shard::store::RumorLog;
use crate::tuning::parity::{COVERED_TIME_MIN, PARITY_MAX, PARITY_MIN, TAIL_DIVISOR, TAIL_MIN};
use crate::types::{Instant, NodeId, OriginId, Plan, Step, Subgroup, ZoneId};
use crate::wire::data::{Parity, Position, Route, Stripe};
use crate::wire::parity::{COVERED_MAX, SYMBOL_HEADER_BYTES};

/// The parity of one local publisher.
#[derive(Debug, Default)]
pub(crate) struct Encoder {
    /// One for each subgroup whose weight buys parity.
    bands: Vec<Band>,
    /// The version of the members that the bands were made for.
    version: u32,
    serial: u8,
    /// When the rumors that no symbol covers get one, although no more have come.
    tail_at: Option<Instant>,
}

#[derive(Debug)]
struct Band {
    subgroup: (ZoneId, Step),
    /// The symbols that the weight buys for each rumor.
    ratio: f64,
    /// The symbols that are due.
    credit: f64,
    /// The subgroup's latest rumors.
    window: VecDeque<Position>,
    /// Whether no symbol covers the last of them.
    has_tail: bool,
}

/// Room for the bytes that a [`Parity`] points to.
struct Scratch {
    strides: [u8; COVERED_MAX],
    symbol: [u8; SYMBOL_BYTES_MAX],
}

impl Encoder {
    /// Whether any subgroup's weight buys parity.
    #[inline]
    pub(crate) fn is_active(&self) -> bool {
        !self.bands.is_empty()
    }

    /// Follows the weights of `plan`, if its `version` is new.
    #[inline]
    pub(crate) fn follow(&mut self, plan: &Plan, version: u32) {
        if std::mem::replace(&mut self.version, version) == version {
            return;
        }
        let mut old = std::mem::take(&mut self.bands);
        for &Subgroup { zone, step, weight, .. } in &plan.subgroups {
            let ratio = (weight / step.share().fraction() - 1.0).min(PARITY_MAX);
            if ratio >= PARITY_MIN {
                let kept = old.iter().position(|band| band.subgroup == (zone, step));
                let (credit, window, has_tail) = Default::default();
                let new = Band { subgroup: (zone, step), ratio, credit, window, has_tail };
                self.bands.push(Band { ratio, ..kept.map_or(new, |at| old.swap_remove(at)) });
            }
        }
    }

    /// Notes that the rumor at `position` has been sent to members that are `round_trip` away.
    pub(crate) fn note_sent(
        &mut self,
        now: Instant,
        (origin, position): (OriginId, Position),
        round_trip: Duration,
    ) {
        let takes = |band: &&mut Band| band.subgroup.1.share().takes(origin, position.index());
        for band in self.bands.iter_mut().filter(takes) {
            if band.window.back().is_some_and(|&last| Parity::stride(last, position).is_none()) {
                band.window.clear();
            } else if band.window.len() == COVERED_MAX {
                band.window.pop_front();
            }
            band.window.push_back(position);
            (band.credit, band.has_tail) = (band.credit + band.ratio, true);
        }
        self.tail_at = Some(now + (round_trip / TAIL_DIVISOR).max(TAIL_MIN));
    }

    /// Gives up the symbols that are due, because the link has no room for them.
    pub(crate) fn skip(&mut self) {
        self.tail_at = None;
        self.bands.iter_mut().for_each(|band| (band.credit, band.has_tail) = (0.0, false));
    }

    /// When [`Self::encode`] will have a symbol although no rumor is sent.
    pub(crate) fn due_at(&self) -> Instant {
        self.tail_at.unwrap_or(Instant::NEVER)
    }

    /// Makes each symbol that is due, and gives it to `send` with its subgroup. The symbol's stripe
    /// has only its salt set.
    pub(crate) fn encode(
        &mut self,
        now: Instant,
        log: &RumorLog,
        round_trip: Duration,
        mut send: impl FnMut((ZoneId, Step), Parity<'_>),
    ) {
        let has_paused = self.tail_at.take_if(|at| *at <= now).is_some();
        for band in &mut self.bands {
            while band.credit >= 1.0 || (has_paused && band.has_tail) {
                (band.credit, band.has_tail) = ((band.credit - 1.0).max(0.0), false);
                self.serial = self.serial.wrapping_add(1);
                band.drop_older(now, log, round_trip.max(COVERED_TIME_MIN));
                let mut scratch = Scratch { strides: [0; _], symbol: [0; _] };
                if let Some(parity) = band.combine(now, log, self.serial, &mut scratch) {
                    send(band.subgroup, parity);
                }
            }
        }
    }
}

impl Band {
    /// Moves the window past the rumors that a request would have brought by now, and past those
    /// that are not held or too long for a symbol.
    fn drop_older(&mut self, now: Instant, log: &RumorLog, age_max: Duration) {
        let is_unfit = |&position: &Position| {
            !log.at(position).is_some_and(|rumor| {
                log.age_of(now, rumor) <= age_max
                    && rumor.payload.len() + SYMBOL_HEADER_BYTES <= SYMBOL_BYTES_MAX
            })
        };
        if let Some(last) = self.window.iter().rposition(is_unfit) {
            self.window.drain(..=last);
        }
    }

    fn combine<'a>(
        &self,
        now: Instant,
        log: &RumorLog,
        serial: u8,
        scratch: &'a mut Scratch,
    ) -> Option<Parity<'a>> {
        let oldest = log.at(*self.window.front()?)?;
        let mut sum = Sum::new();
        for &position in &self.window {
            add_rumor(&mut sum, coefficient(serial, position), log.at(position)?);
        }
        let pairs = self.window.iter().zip(self.window.iter().skip(1));
        for (stride, (&from, &to)) in scratch.strides.iter_mut().zip(pairs) {
            *stride = Parity::stride(from, to)?;
        }
        let route = Route { step: self.subgroup.1, end: NodeId(0), lowest: self.subgroup.1 };
        Some(Parity {
            stripe: Stripe { route, salt: serial },
            serial,
            remaining: oldest.expires_at - now,
            sequence: oldest.sequence,
            first: oldest.position,
            strides: &scratch.strides[..self.window.len() - 1],
            symbol: sum.finish(&mut scratch.symbol),
        })
    }
}
