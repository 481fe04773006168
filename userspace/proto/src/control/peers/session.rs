//! The cookies and session numbers that tie a greeting to the present link with a peer.
//!
//! Each end numbers the times that it takes a node into its table. So a higher number from a peer
//! shows that the peer had dropped this node in between, and a lower one marks an old packet.

use crate::wire::control::Greeting;

/// What a peer's greeting says of the link.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::control) enum Standing {
    /// The link goes on.
    Current,
    /// The link goes on, but the peer had dropped this node, with all that it had been told.
    Renewed,
    /// The greeting answers a hello, so the peer has not taken this node in yet.
    HelloAnswer,
    /// The peer has dropped or refused the link.
    Close,
    /// The peer is stopping.
    Goodbye,
    /// The greeting closes an earlier link.
    EarlierClose,
    /// The greeting is from an earlier session.
    EarlierSession,
}

/// Both ends' cookies and session numbers.
pub(super) struct Session {
    /// What the peer must echo.
    our_cookie: u64,
    /// What this node must echo.
    their_cookie: u64,
    our_number: u64,
    /// Zero until the peer has taken this node in.
    their_number: u64,
}

impl Session {
    /// The session that starts with `greeting`, which has echoed this node's cookie.
    pub(super) fn new(our_number: u64, greeting: &Greeting) -> Self {
        let (our_cookie, their_cookie) = (greeting.echo, greeting.cookie);
        Self { our_cookie, their_cookie, our_number, their_number: 0 }
    }

    pub(super) fn is_echoed_by(&self, greeting: &Greeting) -> bool {
        self.our_cookie == greeting.echo
    }

    /// Whether the acknowledgement in `greeting` is of what this session has sent.
    pub(super) fn is_acknowledged_by(&self, greeting: &Greeting) -> bool {
        greeting.session != 0 && greeting.your_session == self.our_number
    }

    /// Whether the peer has taken this node in.
    pub(super) fn is_mutual(&self) -> bool {
        self.their_number != 0
    }

    /// Takes a greeting, which is the `latest` if no other has stated a higher uptime.
    pub(super) fn read(&mut self, greeting: &Greeting, latest: bool) -> Standing {
        if greeting.has(Greeting::GOODBYE) {
            return Standing::Goodbye;
        }
        if greeting.has(Greeting::CLOSE) {
            let ours = [0, self.our_number].contains(&greeting.your_session);
            return if ours && latest { Standing::Close } else { Standing::EarlierClose };
        }
        if greeting.session == 0 {
            return Standing::HelloAnswer;
        }
        if greeting.session < self.their_number {
            return Standing::EarlierSession;
        }
        if latest {
            self.their_cookie = greeting.cookie;
        }
        let earlier = std::mem::replace(&mut self.their_number, greeting.session);
        if [0, greeting.session].contains(&earlier) { Standing::Current } else { Standing::Renewed }
    }

    /// `greeting` with this session's cookies and numbers.
    pub(super) fn stamp(&self, greeting: Greeting) -> Greeting {
        Greeting {
            cookie: self.our_cookie,
            echo: self.their_cookie,
            session: self.our_number,
            your_session: self.their_number,
            ..greeting
        }
    }

    /// What a stateless packet to the peer must repeat.
    pub(super) fn reply(&self) -> Reply {
        Reply { cookie: self.their_cookie, session: self.their_number }
    }
}

/// The other node's cookie and session number, which bind a stateless packet to that node.
#[derive(Clone, Copy)]
pub(super) struct Reply {
    pub(super) cookie: u64,
    pub(super) session: u64,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::fixtures::greeting;

    #[test]
    fn session_numbers_tell_a_renewed_link_from_an_old_packet() {
        let mut session = Session::new(7, &greeting(1));
        let mut read = |flags, number, your_session| {
            session.read(&Greeting { flags, session: number, your_session, ..greeting(1) }, true)
        };
        assert_eq!(read(0, 0, 0), Standing::HelloAnswer);
        assert_eq!(read(0, 2, 7), Standing::Current);
        assert_eq!(read(0, 3, 7), Standing::Renewed);
        assert_eq!(read(0, 2, 7), Standing::EarlierSession);
        assert_eq!(read(Greeting::CLOSE, 0, 6), Standing::EarlierClose);
        assert_eq!(read(Greeting::CLOSE, 0, 7), Standing::Close);
    }
}
