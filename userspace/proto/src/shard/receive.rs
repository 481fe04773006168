//! Taking sections from the network to the origins that they are about.

use super::Shard;
use crate::types::{DropReason, Instant, NodeId};
use crate::wire::Section;
use crate::wire::data::{self, Beacon, Data, OriginKey, Report};

impl Shard {
    /// Takes one section of a data packet from `sender`.
    pub fn handle_section(&mut self, now: Instant, sender: NodeId, section: Section<'_>) {
        self.context.now = now;
        let handled = match Data::read(section) {
            Ok(Some(data)) => self.handle_data(sender, data),
            Ok(None) => Err(DropReason::UnknownSection),
            Err(_) => Err(DropReason::Malformed),
        };
        if let Err(reason) = handled {
            self.context.drops.count(reason);
        }
    }

    fn handle_data(&mut self, from: NodeId, data: Data<'_>) -> Result<(), DropReason> {
        let Self { streams, context, .. } = self;
        match data {
            Data::Rumor(_, rumor) if rumor.age >= rumor.deadline => {
                return Err(DropReason::Expired);
            }
            Data::Rumor(source, rumor) => {
                let Some(stream) = streams.0.get_mut(&source.stream) else {
                    let stacker = self.stacker.as_mut().ok_or(DropReason::NotMember)?;
                    return stacker.carry(context, from, source, &rumor);
                };
                if source.origin.node == context.id {
                    stream.membership.counters.duplicates.add(rumor.count.into());
                    return Ok(());
                }
                let (membership, origin) = stream.meet(context, source, rumor.origin_age)?;
                origin.handle_rumor(context, membership, from, &rumor);
                if let Some(stacker) = &mut self.stacker {
                    stacker.hear(context, streams, from, (source, rumor.position));
                }
                self.keep_within_memory();
            }
            Data::Beacon(source, beacon) => self.handle_beacon(from, source, beacon)?,
            Data::Report(source, report) => {
                let (_, origin) = streams.origin(source).ok_or(DropReason::Expired)?;
                origin.beacons.handle_report(from, report);
                context.touch(origin);
            }
            Data::Request(source, request) => {
                context.outbox.contact(from).ok_or(DropReason::NoContact)?;
                let (_, origin) = streams.origin(source).ok_or(DropReason::Expired)?;
                origin.note_request(context);
                origin.answer(context, from, &request);
            }
            Data::Gone(source, before) => {
                let (_, origin) = streams.origin(source).ok_or(DropReason::Expired)?;
                origin.gaps.give_up_before(before.min(origin.gaps.next().index()));
                origin.repair.wake();
                context.touch(origin);
            }
            Data::Piece(piece) => {
                if let Some(body) = self.pieces.join(from, piece, &context.drops) {
                    let now = context.now;
                    self.handle_section(now, from, Section { kind: data::RUMOR, body: &body });
                    self.pieces.recycle(body);
                }
            }
            Data::WeightsHash(stream, hash) => {
                let stream = streams.0.get_mut(&stream).ok_or(DropReason::NotMember)?;
                stream.membership.compare_weights(context, from, hash);
            }
        }
        Ok(())
    }

    fn handle_beacon(
        &mut self,
        from: NodeId,
        source: OriginKey,
        beacon: Beacon,
    ) -> Result<(), DropReason> {
        let context = &mut self.context;
        let stream = self.streams.0.get_mut(&source.stream).ok_or(DropReason::NotMember)?;
        stream.membership.compare_weights(context, from, beacon.weights_hash);

        // An origin that ended before our subscribers began is not worth remembering. If it were,
        // newcomers would pass it on to newcomers for ever.
        let is_over = beacon.closed && beacon.remaining.is_zero();
        let is_history =
            || stream.membership.starts().all(|it| context.now - it < beacon.origin_age);
        if is_over && !stream.origins.contains_key(&source.origin) && is_history() {
            let done = Report::unhindered((beacon.head, true), beacon.head);
            context.outbox.note(from, &Data::Report(source, done));
            return Ok(());
        }
        let (membership, origin) = stream.meet(context, source, beacon.origin_age)?;
        origin.handle_beacon(context, membership, from, beacon);
        Ok(())
    }
}
