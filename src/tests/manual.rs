//! What the manual says of the classic tests is what the explorer finds.

use super::*;
use crate::program::Quantifier;

#[test]
fn the_table_of_classic_tests_is_true() {
    let names = Model::ALL.map(|model| format!(" `{model}` |")).concat();
    let mut table = format!("| is it allowed? |{names}\n|{}\n", "---|".repeat(Model::ALL.len() + 1));
    for example in examples::ALL {
        let Some(claim) = assemble(example.text).claim.filter(|claim| claim.quantifier == Quantifier::Exists)
        else {
            continue;
        };
        let cell = |model| {
            if outcomes(example.text, model).iter().any(|it| claim.singles_out(it)) {
                " yes |"
            } else {
                " – |"
            }
        };
        table += &format!("| `{}` |{}\n", example.name, Model::ALL.map(cell).concat());
    }
    assert!(include_str!("../../docs/models.md").contains(&table), "docs/models.md should have:\n{table}");
}
