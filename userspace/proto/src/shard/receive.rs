//! Taking the sections of data packets to the origins that they are about.

use super::send::Joiner;
use super::shared::Shared;
use super::streams::Streams;
use crate::types::{DropReason, NodeId};
use crate::wire::Section;
use crate::wire::data::{Data, RUMOR};

/// The way in for sections from the network.
#[derive(Default)]
pub(super) struct Receiver {
    joiner: Joiner,
}

impl Receiver {
    /// Acts on one section, or counts why it is dropped.
    pub(super) fn handle_section(
        &mut self,
        streams: &mut Streams,
        shared: &mut Shared,
        from: NodeId,
        section: Section<'_>,
    ) {
        let handled = match Data::read(section) {
            Ok(Some(data)) => self.handle_data(streams, shared, from, data),
            Ok(None) => Err(DropReason::UnknownSection),
            Err(_) => Err(DropReason::Malformed),
        };
        if let Err(reason) = handled {
            shared.env.drops.count(reason);
        }
    }

    fn handle_data(
        &mut self,
        streams: &mut Streams,
        shared: &mut Shared,
        from: NodeId,
        data: Data<'_>,
    ) -> Result<(), DropReason> {
        match data {
            Data::Rumor(_, rumor) if rumor.age >= rumor.deadline => {
                return Err(DropReason::Expired);
            }
            Data::Rumor(key, rumor) => {
                let Some(stream) = streams.get_mut(key.stream) else {
                    return shared.spread.carry(&shared.env, &shared.memory, from, key, &rumor);
                };
                if key.origin.node == shared.env.settings.id {
                    stream.count_echo(&rumor);
                } else {
                    stream.handle_rumor(shared, from, key, &rumor)?;
                    streams.keep_within_memory(shared);
                }
            }
            Data::Beacon(key, beacon) => {
                let stream = streams.get_mut(key.stream).ok_or(DropReason::NotMember)?;
                stream.handle_beacon(shared, from, key, beacon)?;
            }
            Data::Report(key, report) => {
                let (origin, members) = streams.origin_mut(key).ok_or(DropReason::Expired)?;
                origin.touch(shared).handle_report(members, from, report);
            }
            Data::Request(key, request) => {
                shared.env.outbox.contact(from).ok_or(DropReason::NoContact)?;
                let (origin, _) = streams.origin_mut(key).ok_or(DropReason::Expired)?;
                origin.handle_request(shared, from, &request);
            }
            Data::Gone(key, before) => {
                let (origin, _) = streams.origin_mut(key).ok_or(DropReason::Expired)?;
                origin.touch(shared).handle_gone(before);
            }
            Data::Parity(key, parity) => {
                let (origin, members) = streams.origin_mut(key).ok_or(DropReason::Expired)?;
                origin.touch(shared).handle_parity(shared, members, parity);
            }
            Data::Complaint(key, complaint) => {
                shared.env.outbox.contact(from).ok_or(DropReason::NoContact)?;
                let (origin, _) = streams.origin_mut(key).ok_or(DropReason::Expired)?;
                origin.handle_complaint(shared, complaint);
            }
            Data::Relief(key, relief) => {
                let (origin, _) = streams.origin_mut(key).ok_or(DropReason::Expired)?;
                origin.touch(shared).handle_relief(&mut shared.env, from, relief);
            }
            Data::Piece(piece) => {
                if let Some(body) = self.joiner.join(from, piece, &shared.env.drops) {
                    self.handle_section(
                        streams,
                        shared,
                        from,
                        Section { kind: RUMOR, body: &body },
                    );
                    self.joiner.recycle(body);
                }
            }
            Data::WeightsHash(stream, hash) => {
                let stream = streams.get_mut(stream).ok_or(DropReason::NotMember)?;
                stream.compare_weights(shared, from, hash);
            }
        }
        Ok(())
    }
}
