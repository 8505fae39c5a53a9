// What the numbers mean, in plain words.

const VERDICTS = {
  growing: { style: "up", sentence: "The epidemic is growing." },
  "likely growing": { style: "up likely", sentence: "The epidemic is likely growing." },
  unclear: { style: "unclear", sentence: "It is unclear whether the epidemic is growing or shrinking." },
  "likely shrinking": { style: "down likely", sentence: "The epidemic is likely shrinking." },
  shrinking: { style: "down", sentence: "The epidemic is shrinking." },
  "no recent cases": { style: "none", sentence: "There are no recent cases." },
};
const verdictLabel = (word) => word && html("span", { class: `verdict ${VERDICTS[word].style}` }, inWords(word));
const rankOf = (word) => Object.keys(VERDICTS).indexOf(word);

const PROBLEMS = {
  not_converged: "Not converged: do not rely on these numbers.",
  unsupported: "The reports cannot support the latest numbers.",
  no_cases: "There is no R to estimate.",
  insufficient_data: "Too little data to estimate R.",
  failed: "The estimation failed.",
};
