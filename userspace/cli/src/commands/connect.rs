//! How the commands that are clients find their node.

use std::path::Path;

use gravicast::Node;

/// Connects to the node at `--socket`, or else to the node at a default socket.
pub(super) fn connect(socket: Option<&Path>) -> gravicast::Result<Node> {
    socket.map_or_else(Node::connect_default, Node::connect)
}
