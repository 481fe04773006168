//! Connects to this host's running node, and prints what matches a pattern, in batches.
//!
//! `cargo run -p gravicast --example tail -- 'grid.>' 10%`

use std::error::Error;
use std::io::{self, BufWriter, Write};
use std::time::Duration;

use gravicast::{Event, Node, Share};

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let pattern = arguments.next().unwrap_or(">".into());
    let share = arguments.next().map_or(Ok(Share::ALL), |share| share.parse())?;

    let mut subscriber = Node::connect_default()?.subscribe(&pattern, share)?;
    let mut output = BufWriter::new(io::stdout().lock());
    loop {
        for event in subscriber.recv_batch(Duration::MAX)? {
            match event {
                Event::Message(message) => {
                    let text = message.payload().escape_ascii();
                    writeln!(output, "{} #{}: {text}", message.stream(), message.sequence())?;
                }
                Event::Missed(missed) => {
                    writeln!(output, "{}: missed {}", missed.stream(), missed.count())?;
                }
                _ => {}
            }
        }
        output.flush()?;
    }
}
