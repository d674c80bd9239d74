//! The names of data, with their addresses and sizes, for reports.

use crate::program::{Address, Symbol};
use crate::syntax::assembler::object::{Content, Item, Symbols, declared_size};

/// The user's labels among `items`. One with no declared size reaches to the next, or to the end.
pub fn data_symbols(items: &[Item], symbols: &Symbols) -> Vec<Symbol> {
    let mut found = Vec::new();
    // The symbols whose end is not yet known, and the end of the data so far.
    let (mut open, mut address, mut end) = (Vec::new(), Address(0), Address(0));
    let close = |found: &mut Vec<Symbol>, open: &mut Vec<usize>, end: Address| {
        open.drain(..).for_each(|index| found[index].size = end.0.saturating_sub(found[index].address.0));
    };
    for item in items {
        let Content::Label(id) = item.content else {
            address.0 += item.content.size(address.0);
            end = if item.content.is_data() { address } else { end };
            continue;
        };
        let symbol = &symbols[id];
        address = symbol.address.unwrap_or(address);
        if !symbol.is_named() && !symbol.name.starts_with(".L") {
            continue;
        }
        if open
            .last()
            .is_some_and(|&last: &usize| found.get(last).is_some_and(|last: &Symbol| last.address < address))
        {
            close(&mut found, &mut open, address);
        }
        // The runtime's data ends the user's last symbol, and has no name in reports.
        if symbol.span.is_none() {
            continue;
        }
        let size = declared_size(symbols, id);
        open.extend(size.is_none().then_some(found.len()));
        found.push(Symbol { name: symbol.name.to_string(), address, size: size.unwrap_or(0) });
    }
    close(&mut found, &mut open, end);
    found
}
