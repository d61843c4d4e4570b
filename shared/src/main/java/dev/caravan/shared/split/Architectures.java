package dev.caravan.shared.split;

import java.util.Set;

/** The architectures that Caravan's llama.cpp has a name for. */
public final class Architectures {
    private static final Set<String> WITHOUT_SPLIT_RULES = Set.of(
            "arwkv7 baichuan bert chameleon clip deepseek2-ocr dflash dream eagle3 eurobert gemma-embedding gemma3n gemma4-assistant gptj graniteswitch jina-bert-v2 jina-bert-v3 llada llada-moe llama-embed minicpm3 minimax-01 modern-bert neo-bert nomic-bert nomic-bert-moe plm pockettts qwen3tts rnd1 rwkv6 rwkv6qwen2 rwkv7 t5 t5encoder talkie wavtokenizer-dec"
                    .split(" ", -1));

    private Architectures() {}

    public static boolean isKnown(String architecture) {
        return WITHOUT_SPLIT_RULES.contains(architecture)
                || SplitRules.named(architecture).isPresent();
    }
}
