//! Solving a member's parity symbols for the rumors that it lacks.
//!
//! Each symbol is an equation in the rumors that it covers. Elimination runs on the coefficients
//! alone, so bytes are touched only to make a rumor that is known to come out.

use std::collections::VecDeque;

use super::field::{SYMBOL_BYTES_MAX, Sum, invert, multiply};
use super::symbol::{add_rumor, coefficient, read_rumor};
use crate::shard::store::{Memory, Pool, RumorLog};
use crate::tuning::parity::{EQUATIONS_MAX, UNKNOWNS_MAX};
use crate::types::Instant;
use crate::wire::data::{Parity, Position, Rumor};
use crate::wire::parity::COVERED_MAX;

/// The symbols of one origin that cover a rumor which is still awaited.
#[derive(Debug, Default)]
pub(crate) struct Decoder {
    equations: VecDeque<Equation>,
    /// The symbols and the missing rumors that there were when solving last came to nothing.
    stuck_at: (usize, usize),
}

#[derive(Debug)]
struct Equation {
    covered: [Position; COVERED_MAX],
    len: usize,
    serial: u8,
    sequence: u64,
    expires_at: Instant,
    /// A buffer of the pool.
    symbol: Vec<u8>,
}

/// A sum of equations: its coefficient of each unknown, and how much of each equation is in it.
#[derive(Clone, Copy)]
struct Row {
    unknowns: [u8; UNKNOWNS_MAX],
    equations: [u8; EQUATIONS_MAX],
}

impl Equation {
    fn covered(&self) -> impl Iterator<Item = Position> + Clone {
        self.covered[..self.len].iter().copied()
    }
}

impl Row {
    fn elements(&mut self) -> impl Iterator<Item = &mut u8> {
        self.unknowns.iter_mut().chain(&mut self.equations)
    }
}

impl Decoder {
    pub(crate) fn is_empty(&self) -> bool {
        self.equations.is_empty()
    }

    /// What the decoder takes besides its buffers, which the pool counts.
    pub(crate) fn memory_bytes(&self) -> usize {
        self.equations.capacity() * size_of::<Equation>()
    }

    /// Keeps `parity`, if it covers a rumor that `log` lacks.
    pub(crate) fn add(
        &mut self,
        now: Instant,
        parity: &Parity,
        log: &RumorLog,
        memory: &mut Memory,
    ) {
        if parity.covered().all(|position| log.at(position).is_some())
            || parity.symbol.len() > SYMBOL_BYTES_MAX
            || memory.is_overfull()
        {
            return;
        }
        if self.equations.len() == EQUATIONS_MAX {
            self.drop_equation(0, memory.pool());
        }
        let mut covered = [Position::default(); COVERED_MAX];
        let len = covered.iter_mut().zip(parity.covered()).map(|(slot, it)| *slot = it).count();
        self.equations.push_back(Equation {
            covered,
            len,
            serial: parity.serial,
            sequence: parity.sequence,
            expires_at: now + parity.remaining.min(log.deadline()),
            symbol: memory.pool().copy(parity.symbol),
        });
        self.stuck_at = (0, 0);
    }

    /// Gives the buffers back.
    pub(crate) fn release(&mut self, pool: &mut Pool) {
        self.equations.drain(..).for_each(|equation| pool.give(equation.symbol));
    }

    /// When the oldest symbol stops being worth keeping.
    pub(crate) fn expires_at(&self) -> Instant {
        self.equations.front().map_or(Instant::NEVER, |equation| equation.expires_at)
    }

    /// Drops the symbols that can mend nothing: all that they cover is in `log`, or some rumor is
    /// neither there nor `awaited`.
    pub(crate) fn tidy(
        &mut self,
        now: Instant,
        log: &RumorLog,
        awaited: impl Fn(Position) -> bool,
        pool: &mut Pool,
    ) {
        for slot in (0..self.equations.len()).rev() {
            let equation = &self.equations[slot];
            let mut missing = equation.covered().filter(|&it| log.at(it).is_none()).peekable();
            let is_useful = missing.peek().is_some() && missing.all(&awaited);
            drop(missing);
            if !is_useful || equation.expires_at <= now {
                self.drop_equation(slot, pool);
            }
        }
    }

    /// Makes, in `buffer`, one rumor that `log` lacks, if the symbols settle any.
    pub(crate) fn solve<'a>(
        &mut self,
        now: Instant,
        log: &RumorLog,
        buffer: &'a mut [u8; SYMBOL_BYTES_MAX],
    ) -> Option<Rumor<'a>> {
        let mut unknowns = [Position::default(); UNKNOWNS_MAX];
        let mut rows = [Row { unknowns: [0; _], equations: [0; _] }; EQUATIONS_MAX];
        let (row_count, count) = self.write_rows(log, &mut rows, &mut unknowns);
        if std::mem::replace(&mut self.stuck_at, (row_count, count)) == (row_count, count) {
            return None;
        }
        let rows = &mut rows[..row_count];
        eliminate(rows, count);
        let (row, column) = rows.iter().find_map(|row| {
            let mut columns = (0..count).filter(|&column| row.unknowns[column] != 0);
            columns.next().filter(|_| columns.next().is_none()).map(|column| (row, column))
        })?;
        let mut used = self.equations.iter().zip(row.equations).filter(|(_, factor)| *factor != 0);
        let mut sum = Sum::new();
        for (equation, factor) in used.clone() {
            sum.add(factor, 0, &equation.symbol);
            for rumor in equation.covered().filter_map(|position| log.at(position)) {
                let weight = multiply(factor, coefficient(equation.serial, rumor.position));
                add_rumor(&mut sum, weight, rumor);
            }
        }
        let position = unknowns[column];
        let (source, _) = used.rfind(|(it, _)| it.covered().any(|at| at == position))?;
        let rumor = read_rumor(sum.finish(buffer), position, source.sequence)?;
        let deadline = log.deadline();
        let age = deadline.saturating_sub(source.expires_at - now);
        Some(Rumor { age, deadline, origin_age: log.origin_age(now), ..rumor })
    }

    /// Writes a row for each equation, as far as there is room for their `unknowns`. Returns the
    /// counts of both.
    fn write_rows(
        &self,
        log: &RumorLog,
        rows: &mut [Row; EQUATIONS_MAX],
        unknowns: &mut [Position; UNKNOWNS_MAX],
    ) -> (usize, usize) {
        let mut count = 0;
        for (slot, equation) in self.equations.iter().enumerate() {
            rows[slot].equations[slot] = 1;
            for position in equation.covered().filter(|&it| log.at(it).is_none()) {
                let column =
                    unknowns[..count].iter().position(|&it| it == position).unwrap_or(count);
                if column == UNKNOWNS_MAX {
                    return (slot, count);
                }
                (unknowns[column], count) = (position, count.max(column + 1));
                rows[slot].unknowns[column] = coefficient(equation.serial, position);
            }
        }
        (self.equations.len(), count)
    }

    fn drop_equation(&mut self, slot: usize, pool: &mut Pool) {
        if let Some(equation) = self.equations.remove(slot) {
            pool.give(equation.symbol);
        }
        self.stuck_at = (0, 0);
    }
}

/// Brings `rows` to reduced echelon form in their first so many `columns`.
fn eliminate(rows: &mut [Row], columns: usize) {
    let mut rank = 0;
    for column in 0..columns {
        let Some(found) = (rank..rows.len()).find(|&at| rows[at].unknowns[column] != 0) else {
            continue;
        };
        rows.swap(rank, found);
        let inverse = invert(rows[rank].unknowns[column]);
        rows[rank].elements().for_each(|element| *element = multiply(*element, inverse));
        let mut pivot = rows[rank];
        for (at, row) in rows.iter_mut().enumerate() {
            let factor = row.unknowns[column];
            if at != rank && factor != 0 {
                row.elements()
                    .zip(pivot.elements())
                    .for_each(|(it, by)| *it ^= multiply(*by, factor));
            }
        }
        rank += 1;
    }
}
